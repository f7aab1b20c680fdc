import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bsmrmr import BSMRMR, InputError, Priors

SAMPLE = Path(__file__).with_name("samples") / "version-1.bsmrmr"


def with_member(name, change):
    """The sample with one member's bytes changed."""
    copy = io.BytesIO()
    with zipfile.ZipFile(SAMPLE) as source, zipfile.ZipFile(copy, "w") as target:
        for member in source.namelist():
            content = source.read(member)
            target.writestr(member, change(content) if member == name else content)
    return copy


def with_header(**changes):
    return with_member("model.json", lambda text: json.dumps(json.loads(text) | changes))


def test_a_loaded_model_predicts_the_same_and_can_go_on(fit, shop, tmp_path):
    labels = {"noise_labels": shop.X.site, "intercept_labels": np.arange(300) % 5}
    settings = {"priors": Priors(a1=3), "groups": np.array([0, 0, 1]), "draws": 20}
    model = fit(shop.families, shop.X, shop.Y, **settings, **labels)
    model.save(tmp_path / "new" / "model")
    loaded = BSMRMR.load(tmp_path / "new" / "model")
    assert (loaded.priors, loaded.groups) == (Priors(a1=3), [0, 0, 1])
    for method, arguments in (("predict", ()), ("sample_predictive", (9, 0))):
        both = (getattr(m, method)(shop.X, *arguments, **labels) for m in (model, loaded))
        np.testing.assert_array_equal(*both)
    for either in (model, loaded):
        either.set_params(warm_start=True, burn_in=0).fit(shop.X, shop.Y, **labels)
    np.testing.assert_array_equal(model.coef_, loaded.coef_)


def test_a_file_of_version_1_still_loads():
    model = BSMRMR.load(SAMPLE)
    X = pd.DataFrame({"size": [1.0], "site": ["south"]})
    means = model.predict(X, noise_labels=["a"], intercept_labels=["b"])
    assert model.families_ == ["normal", "lognormal", "poisson", "bernoulli"]
    np.testing.assert_allclose(means[0], [43.27768, 2.6395815, 4.2463985, 0.85599568], rtol=1e-6)


def test_no_priors_in_a_file_of_version_1_mean_the_papers(tmp_path):
    with zipfile.ZipFile(SAMPLE) as archive:
        settings = json.loads(archive.read("model.json"))["settings"]
    BSMRMR.load(with_header(settings=settings | {"priors": None})).save(tmp_path / "again")
    assert BSMRMR.load(tmp_path / "again").priors == Priors()


def test_a_file_of_version_2_still_loads():
    model = BSMRMR.load(SAMPLE.with_name("version-2.bsmrmr"))
    assert model.priors is None
    np.testing.assert_allclose(model.predict([[1.0]])[0], [0.67871298, 4.8603586], rtol=1e-6)


def test_a_newer_file_asks_for_an_upgrade():
    with pytest.raises(InputError, match=r"version 99, newer .* upgrade"):
        BSMRMR.load(with_header(version=99))


def pickled(_):
    stream = io.BytesIO()
    np.save(stream, np.array([{}], dtype=object))
    return stream.getvalue()


@pytest.mark.parametrize(
    "damaged",
    [
        lambda: io.BytesIO(),
        lambda: io.BytesIO(b"node,kind,seconds\n"),
        lambda: io.BytesIO(SAMPLE.read_bytes()[:-300]),
        lambda: with_header(format="other"),
        lambda: with_header(draws=10**12),
        lambda: with_header(schema={}),
        lambda: with_member("coef.npy", pickled),
        lambda: with_member("coef.npy", lambda content: content[:-8] + np.float64("nan").tobytes()),
        lambda: with_member("precision.npy", lambda content: content[:-8] + bytes(8)),
    ],
)
def test_a_damaged_file_says_so(damaged):
    with pytest.raises(InputError, match="damaged or is not a saved BSMRMR model"):
        BSMRMR.load(damaged())


def test_a_changed_byte_is_either_caught_or_harmless():
    whole, expected = SAMPLE.read_bytes(), BSMRMR.load(SAMPLE).coef_
    caught = 0
    for place in range(0, len(whole), 37):
        changed = bytearray(whole)
        changed[place] ^= 0x55
        try:
            np.testing.assert_array_equal(BSMRMR.load(io.BytesIO(changed)).coef_, expected)
        except InputError:
            caught += 1
    assert caught > 0.8 * len(whole) / 37


def test_a_failed_save_keeps_the_old_file(model, tmp_path, monkeypatch):
    def full(*_):
        raise OSError("no space left")

    (tmp_path / "model").write_text("old")
    monkeypatch.setattr("numpy.lib.format.write_array", full)
    with pytest.raises(OSError, match="no space"):
        model.save(tmp_path / "model")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("model", "old")]
