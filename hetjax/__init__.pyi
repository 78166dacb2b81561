from . import games as games
from . import learners as learners
from . import plot as plot
from .analysis.diagnose import diagnose as diagnose
from .analysis.mean_field import mean_field as mean_field
from .engine.trial import init as init
from .engine.trial import step as step
from .experiment.simulate import simulate as simulate
from .formats.game_files import load_game as load_game
from .formats.game_files import save_game as save_game
from .games._build import matrix_game as matrix_game
from .games._build import sparse_game as sparse_game
from .games._build import stochastic_game as stochastic_game
from .games._game import Game as Game
from .learners._local_q import LocalQ as LocalQ
from .learners._local_q import fictitious_play as fictitious_play
from .learners._local_q import individual_q as individual_q
from .learners._local_q import smoothed_fictitious_play as smoothed_fictitious_play
from .learners._protocol import Learner as Learner
from .learners._stationary import Stationary as Stationary
from .numerics.step_sizes import Power as Power
from .theory.exploitability import exploitability as exploitability
from .theory.guarantees import guarantees as guarantees
from .theory.solve import solve as solve

__version__: str
