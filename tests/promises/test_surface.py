from tests.promises.surface import recorded, surface


def test_every_released_name_keeps_its_signature():
    assert set(recorded()) - set(surface()) == set()


def test_nothing_is_exported_by_accident():
    assert set(surface()) - set(recorded()) == set(), "run python -m tests.promises.surface"
