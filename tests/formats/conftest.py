import pytest

import hetjax as hj


@pytest.fixture(scope="session")
def load(tmp_path_factory):
    folder = tmp_path_factory.mktemp("games")

    def load(ending, content, **options):
        path = folder / f"game.{ending}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return hj.load_game(path, **options)

    return load
