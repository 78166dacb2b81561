"""How processes find each other: the first listens until all the others have called."""

import contextlib
import ipaddress
import socket
import time
from typing import Any

import hetjax
from hetjax.checks import InputError
from hetjax.run import waiting
from hetjax.run.ranks.launch import Launch
from hetjax.run.ranks.link import Link
from hetjax.run.ranks.team import Team, TeamError

JOIN_SECONDS = 300.0
_ALONE = "With --processes 1, this one would run alone."


def join(team: Team, launch: Launch) -> None:
    """Give a team its links, and return when every process has."""
    if launch.rank:
        _call(team, launch)
    else:
        _admit_all(team, launch)
    # The first gives up sooner, and then says who was missing.
    team.announce(None, "to hear from all the others", 1.1 * JOIN_SECONDS)


def _call(team: Team, launch: Launch) -> None:
    name, problem = f"process 0 at {launch.coordinator}", "no answer"

    def what() -> str:
        return f"{name} ({problem})"

    for seconds in waiting.patiently(what, JOIN_SECONDS, _ALONE):
        try:
            team.links[0] = Link(socket.create_connection(launch.coordinator, 2), name)
        except (OSError, UnicodeError) as error:
            problem = getattr(error, "strerror", None) or str(error)
            time.sleep(seconds / 4)
        else:
            team.links[0].send({"rank": launch.rank, "host": socket.gethostname()} | _terms(launch))
            return
    raise TeamError(
        f"{name} could not be reached within {JOIN_SECONDS:,.0f} s ({problem}); check that it has "
        "started, and --coordinator"
    )


def _admit_all(team: Team, launch: Launch) -> None:
    def missing() -> list[int]:
        return [rank for rank in range(1, team.size) if rank not in team.links]

    def what() -> str:
        return f"{waiting.processes(missing())} to join at {launch.coordinator}"

    callers: list[Link] = []
    with _listener(launch) as listener:
        for seconds in waiting.patiently(what, JOIN_SECONDS, _ALONE):
            for ready in team.listen(seconds, listener, *callers):
                if ready is listener:
                    with contextlib.suppress(ConnectionError):
                        callers.append(Link(listener.accept()[0], "a caller"))
                elif _has_answered(ready, team, launch):
                    callers.remove(ready)
            team.check()
            if not missing():
                break
        own = listener.getsockname()[0]
    for caller in callers:
        caller.close()
    if missing():
        hint = f". Other machines cannot reach {own}, where this one listens: give --bind"
        raise TeamError(
            f"{waiting.processes(missing())} did not join at {launch.coordinator} within "
            f"{JOIN_SECONDS:,.0f} s; check that all have started"
            f"{hint * ipaddress.ip_address(own).is_loopback}"
        )


def _has_answered(caller: Link, team: Team, launch: Launch) -> bool:
    """Admit a caller or turn it away, once it has spoken. A stranger disturbs nobody else."""
    caller.receive()
    if not caller.inbox and not caller.end:
        return False
    greeting = caller.inbox.popleft() if caller.inbox else None
    if objection := _objection(greeting, team, launch):
        caller.close(f"process 0 at {launch.coordinator} {objection}")
    else:
        assert greeting is not None
        caller.name = _name(greeting["rank"], greeting.get("host"))
        team.links[greeting["rank"]] = caller
    return True


def own_name(rank: int) -> str:
    return _name(rank, socket.gethostname())


def _name(rank: int, host: object) -> str:
    return f"process {rank} on {host}"


def _objection(greeting: Any, team: Team, launch: Launch) -> str:
    if not isinstance(greeting, dict) or greeting.get("step") != launch.step:
        return "belongs to another job; give --coordinator with a free port"
    for term, own in _terms(launch).items():
        if greeting.get(term) != own:
            return f"has {term} {own}, and this one {greeting.get(term)}; give all the same"
    if (rank := greeting.get("rank")) not in range(1, team.size) or rank in team.links:
        return f"already has a process {rank}; give each its own --rank"
    return ""


def _terms(launch: Launch) -> dict[str, object]:
    return {"step": launch.step, "hetjax": hetjax.__version__, "--processes": launch.processes}


def _listener(launch: Launch) -> socket.socket:
    try:
        family, *_, address = socket.getaddrinfo(*launch.bind, type=socket.SOCK_STREAM)[0]
        takes_both = family == socket.AF_INET6 and socket.has_dualstack_ipv6()
        return socket.create_server(
            address, family=family, backlog=launch.processes, dualstack_ipv6=takes_both
        )
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"process 0 cannot listen at {launch.bind} ({error}); give --coordinator with a free "
            "port, or --bind with an address of this machine."
        ) from None
