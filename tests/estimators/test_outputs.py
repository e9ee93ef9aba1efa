"""A y of several columns."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.gaussian_process import GaussianProcessRegressor

from palmgp import PALMRegressor, SequentialBooster


@pytest.fixture
def data(wavy):
    X, y = wavy[0][:200], wavy[1][:200]
    return X, np.column_stack([y, 100 * X[:, 0] ** 2, -y])


def test_each_column_is_fitted_as_it_would_be_alone(data):
    (X, Y), variances = data, np.tile([1e-3, 1, 1e-2], (200, 1))
    model = PALMRegressor().fit(X, Y, variances)
    for j in range(3):
        alone = PALMRegressor().fit(X, Y[:, j], variances[:, j])
        assert_array_equal(np.array(model.predict(X, True))[..., j], alone.predict(X, True))
        assert_array_equal(model.predict_gradient(X)[..., j], alone.predict_gradient(X))
        assert model.summary()[j]["noise_std"] == alone.summary()["noise_std"]
    assert model.n_experts_ == [1, 1, 1]


@pytest.mark.parametrize("outputs", [1, 3])
def test_shapes_are_those_of_scikit_learn(data, outputs):
    def shapes(model):
        model.fit(data[0], data[1][:, :outputs])
        queries = data[0][:5] + 0.5
        found = [*model.predict(queries, return_std=True), *model.predict(queries, return_cov=True)]
        return [array.shape for array in (*found, model.sample_y(queries, 4))]

    assert shapes(PALMRegressor()) == shapes(GaussianProcessRegressor(alpha=0.1, optimizer=None))


def test_errors_name_the_column(data):
    X, Y = data
    with pytest.raises(ValueError, match=r"noise_var has shape \(200, 2\)"):
        PALMRegressor().fit(X, Y, np.ones((200, 2)))
    with pytest.raises(ValueError, match="one column at a time"):
        SequentialBooster().fit(X, Y)
    Y[7, 2] = np.nan
    with pytest.raises(ValueError, match=r"y has NaN in column 2 \(at row 7\)"):
        PALMRegressor().fit(X, Y)


def test_a_model_of_several_outputs_can_be_listed_and_shown():
    X = np.random.default_rng(0).random((30, 2))
    for model in (PALMRegressor().fit(X, X), PALMRegressor("unknown")):
        assert "predict" in dir(model)
        assert "PALMRegressor" in model._repr_mimebundle_()["text/html"]
