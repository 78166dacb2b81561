"""QuantEcon's fictitious play: one trial."""

from quantecon.game_theory import FictitiousPlay, NormalFormGame, Player

from benchmarks.contenders import Job, Run


def prepare(job: Job) -> Run:
    payoffs = job.rewards[0]
    dynamics = FictitiousPlay(NormalFormGame([Player(payoffs), Player(-payoffs.T)]))

    def run(stages: int) -> float:
        rows, columns = dynamics.play(num_reps=stages, random_state=0)
        return rows @ payoffs @ columns

    return run
