"""Studies of the measured reference data."""

from pvheadroom_host.grid import load_study


def _study(folder, text):
    (folder / "study.toml").write_text(text)
    return load_study(folder / "study.toml")


def melpitz(reference, folder, network):
    data = reference / "data" / "hope_melpitz"
    return _study(
        folder,
        f"""
        grid.network = '{network}'
        source = [
            {{kind = 'pyranometers', data = '{data}/ghi_1s.csv.gz', positions = '{data}/sensors.csv'}},
            {{kind = 'emulated-satellite', name = 'satellite'}},
        ]
        """,
    )


def biel(reference, folder):
    point = (
        f"data = '{reference}/data/biel_benken/biel_benken.csv', latitude = 47.50685, longitude = 7.519069"
    )
    return _study(
        folder,
        f"""
        grid = {{network = 'cigre-lv', scenario = 43}}
        settings = {{window_s = 3600, sensitivity = false}}
        source = [{{kind = 'pyranometers', {point}}}, {{kind = 'satellite', column = 'ghi_sat', {point}}}]
        """,
    )
