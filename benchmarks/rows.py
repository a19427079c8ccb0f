"""A figure beside the bound that it must keep."""


def show_row(what, figure, target, met):
    print(f"{what}: {figure} (target {target}{'' if met else ', MISSED'})", flush=True)
