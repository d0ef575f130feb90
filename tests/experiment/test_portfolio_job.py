import sys

import numpy as np
from support.commands import assert_same_results, summary, trace

RUN = ["tracking=none", "method=portfolio", "domain=none"]


def test_it_leaves_the_usual_folder(drawing_command, on_function, tmp_path):
    settings = on_function("bowl", "+problem.shift=40", "problem.f_star=0", "replicas=2")
    assert drawing_command(*settings, *RUN, "max_calls=120", "hydra.run.dir=run").code == 0
    with np.load("run/solution.npz") as solution:  # between the agents' minima, 40 and 40.01
        np.testing.assert_allclose(solution["x_weighted"], np.full((2, 2), 40.005), atol=1e-6)
    assert (summary("run")["status"], summary("run")["oracle_calls"]) == ("finished", 240)
    assert trace("run").groupby("round").size().eq(2).all()
    assert (tmp_path / "run" / "curves.png").is_file()


def test_a_stopped_run_resumes_to_an_unbroken_runs_numbers(command, on_function):
    settings = on_function("troubled", "+problem.trouble=SIGTERM", "+problem.after=250")
    settings += [*RUN, "rounds=50", "replicas=2", "oracle.noise=0.01"]
    command(*settings, "hydra.run.dir=first")
    assert summary("first")["status"] == "killed"
    assert command(*settings, "resume=first", "hydra.run.dir=second").code == 0
    assert sys.modules["users_code"].calls == 2 * 2 * 100
    assert command(*settings, "hydra.run.dir=unbroken").code == 0
    assert_same_results("second", "unbroken")


def test_auto_names_its_choice(command, on_function):
    for dim, name, method in ((2, "bowl", "portfolio"), (3001, "noisy", "relay")):
        settings = [*on_function(name), f"problem.dim={dim}", "rounds=20", "tracking=none"]
        done = command(*settings, "method=auto", f"hydra.run.dir={name}")
        assert f"auto chose {method}" in done.err
        assert summary(name)["chosen_method"] == method


def test_what_the_portfolio_cannot_do_is_refused(command, on_function):
    assert "needs problem=function" in command("method=portfolio", "tracking=none").refusal()
    assert "not max_floats" in command(*on_function("bowl"), *RUN, "max_floats=99").refusal()


def test_a_box_takes_its_own_bounds(command, on_function):
    settings = [*on_function("bowl", "+problem.shift=40"), "tracking=none", "method=auto"]
    box = ["domain=box", "+domain.lower=0", "+domain.upper=[25,inf]", "max_calls=120"]
    assert command(*settings, *box, "hydra.run.dir=run").code == 0
    with np.load("run/solution.npz") as solution:
        np.testing.assert_allclose(solution["x_weighted"][0], [25, 40.005], atol=1e-4)
    assert command(*settings, *box, "resume=run", "hydra.run.dir=again").code == 0
    assert "domain=box" in command(*settings, *box[1:]).refusal()


def test_a_start_outside_the_default_ball_is_named(command, on_function):
    settings = [*on_function("bowl"), "problem.x0=[3,4]", "rounds=5", "tracking=none"]
    for method in ("portfolio", "dsf"):
        done = command(*settings, f"method={method}", f"hydra.run.dir={method}")
        assert "x0 is outside the domain" in done.err


def test_the_default_ball_is_named_when_it_holds_the_answer_back(command, on_function):
    far = [*on_function("bowl", "+problem.shift=40"), "tracking=none", "rounds=150"]
    for method in ("portfolio", "dpoem_plus"):
        done = command(*far, f"method={method}")
        assert "on the domain's edge" in done.err
    chosen = command(*far, "method=portfolio", "domain.radius=2")
    assert "edge" not in chosen.err
    assert "answer   [1.41421, 1.41421]" in chosen.out
