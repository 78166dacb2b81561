import numpy as np
import pytest

import hetjax as hj


def played(rows, columns, keep=("policy", "plays"), second=None):
    game = hj.matrix_game(np.zeros((len(rows), len(columns))), actions=(rows, columns))
    agents = hj.Stationary([0.25, 0.75]), second or hj.Stationary(np.eye(len(columns))[-1])
    return hj.simulate(game, agents, 8, 1, record=1, keep=keep, backend="numpy")


def test_labels_select_actions_also_in_a_file(tmp_path):
    played(["stag", "hare"], ["hare", "stag"]).to_netcdf(tmp_path / "result.nc")
    result = hj.labelled(tmp_path / "result.nc")
    assert result.policy.sel(action="stag").values.ravel().tolist() == [0.25, 1]
    assert result.plays.sel(action2="stag").sum() == 8
    assert hj.labelled(result).identical(result)


def test_agents_with_different_labels_get_nan_for_the_others():
    result = played(["up", "down"], ["left", "mid", "right"], ["policy", "belief"], hj.JointQ())
    whole = hj.labelled(result)
    assert whole.policy.dims == result.policy.dims
    np.testing.assert_array_equal(whole.policy.sel(action="down").values.ravel(), [0.75, np.nan])
    assert whole.belief.sel(agent=2, opponent_action=["up", "down"]).sum() == pytest.approx(1)
    assert hj.labelled(result.sel(agent=1)).action.values.tolist() == ["up", "down"]
    assert hj.labelled(result.isel(action=[2, 1])).action.values.tolist() == [
        "down",
        "right",
        "mid",
    ]


@pytest.mark.parametrize(
    ("labels", "wanted"),
    [
        ([1.5, 2], [1.5, 2.0]),
        ([1, 0], [1, 0]),
        (["1", "01"], ["1", "01"]),
        (["1", "nan"], ["1", "nan"]),
        (["=1+1", "2"], ["=1+1", "2"]),
    ],
)
def test_labels_that_are_all_numbers_become_numbers(labels, wanted):
    found = hj.labelled(played(labels, labels)).action.values.tolist()
    assert (found, list(map(type, found))) == (wanted, list(map(type, wanted)))


def test_what_could_mislead_is_refused():
    with pytest.raises(ValueError, match="have a repeat"):
        hj.labelled(played(["a", "a"], ["a", "b"]))
    with pytest.raises(ValueError, match="have no labels"):
        hj.labelled(hj.simulate(hj.games.random(), [hj.LocalQ()] * 2, 1, 1, backend="numpy"))
    with pytest.raises(ValueError, match="has been through labelled"):
        hj.diagnose(hj.labelled(played([1, 0], [1, 0])))
