"""The worked example: ``python -m logisticdisc``."""

import pandas as pd

import logisticdisc as ld


def _main() -> None:
    results = ld.SeparateSampleLogit.from_formula(
        "status ~ age + alcohol + tobacco",
        ld.datasets.load("esoph"),
        freq_weights="n",
        reference="control",
        priors={"case": 0.001},
    ).fit()
    men = pd.DataFrame(
        {
            "age": ["35-44", "55-64", "55-64", "55-64"],
            "alcohol": ["0-39", "0-39", "80-119", "120+"],
            "tobacco": ["0-9", "0-9", "10-19", "30+"],
        }
    )
    predictions = results.get_prediction(men).summary_frame()
    risks = predictions["case"].drop(columns="se").rename(columns={"predicted": "risk"})
    table = men.join(1000 * risks)

    print("Oesophageal cancer in Ille-et-Vilaine: a case-control study.\n")
    print(results.summary())
    print("\nRisk per 1,000 men, with 95% limits, if the prevalence were 1 in 1,000:\n")
    print(table.to_string(index=False, float_format="{:.2f}".format))


if __name__ == "__main__":
    _main()
