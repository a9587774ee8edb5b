"""Serves the dashboard: on loopback unless told otherwise, and with a password if one is given."""

import ipaddress
import secrets
import signal
import socket
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import panel as pn
from panel.io.resources import LOCAL_DIST
from panel.io.server import get_server
from tornado.routing import Matcher, Rule
from tornado.web import RequestHandler

from uqcore import Study, StudyError
from uqcore_dashboards._app import Dashboard
from uqcore_dashboards._widgets import MAX_UPLOAD_MB

_LOCAL_NAMES = ("localhost", "127.0.0.1")


def is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return address == "localhost"


def exposure_warning(address: str, has_password: bool) -> str:
    if is_loopback(address):
        return ""
    if has_password:
        return f"Warning: other machines can reach {address}, and the password travels unencrypted. Put HTTPS in front."
    return f"Warning: anyone who can reach {address} can see these studies and run them here. Add --password."


def run_server(
    studies: Sequence[Study | str | Path], port: int, address: str, host_names: Sequence[str], password: str | None
) -> None:
    if warning := exposure_warning(address, bool(password)):
        print(warning, file=sys.stderr)
    # Panel points its style sheets at a CDN when it updates a pane that has just left the page.
    pn.reactive.CDN_DIST = LOCAL_DIST
    port = _free_port(address, port)
    names = list(_LOCAL_NAMES)
    if ":" not in address:
        names.append(address)
    if not is_loopback(address):
        names.append(socket.gethostname())
    origins = [f"{name}:{port}" for name in names] + [name if ":" in name else f"{name}:{port}" for name in host_names]
    open_dashboards: set[Dashboard] = set()

    def page() -> Any:
        dashboard = Dashboard(studies)
        open_dashboards.add(dashboard)

        def close(_session: Any) -> None:
            open_dashboards.discard(dashboard)
            dashboard.close()

        pn.state.on_session_destroyed(close)
        return dashboard.layout

    # A dict, since Panel reads a bare password that happens to name a file as that file.
    login = {"basic_auth": {"visitor": password}, "login_template": str(Path(__file__).with_name("login.html"))}
    server = get_server(
        {"/": page}, port=port, address=address, websocket_origin=origins, title="uqcore", start=False,
        websocket_max_message_size=2 * MAX_UPLOAD_MB * 2**20, cookie_secret=secrets.token_hex(32),
        sign_sessions=True, secret_key=secrets.token_hex(32).encode(), **(login if password else {}),
    )  # fmt: skip
    _refuse_other_hosts(server._tornado, {origin.rpartition(":")[0].lower() for origin in origins})
    shown = f"[{address}]" if ":" in address else address if is_loopback(address) else socket.gethostname()
    print(f"The dashboard is at http://{shown}:{port}/ (Ctrl-C stops it)", flush=True)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        server.start()
        server.io_loop.start()
    except KeyboardInterrupt:
        pass
    finally:
        for dashboard in open_dashboards:
            dashboard.close()


def _refuse_other_hosts(application: Any, names: set[str]) -> None:
    """A site that points its own name at this machine would otherwise pass for the same origin."""

    class OtherHost(Matcher):
        def match(self, request: Any) -> dict[str, Any] | None:
            return None if request.host_name in names or _is_address(request.host_name.strip("[]")) else {}

    class Refusal(RequestHandler):
        def prepare(self) -> None:
            self.set_status(403)
            self.finish("The dashboard is not served under this name. Start it with --host-name.")

    application.wildcard_router.rules.insert(0, Rule(OtherHost(), Refusal))


def _is_address(host: str) -> bool:
    try:
        return bool(ipaddress.ip_address(host).version)
    except ValueError:
        return False


def _free_port(address: str, port: int) -> int:
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    try:
        with socket.create_server((address, port), family=family) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        problem = f"cannot listen on {address}, port {port} ({error.strerror})."
        raise StudyError(problem, "Choose another with --port or --address.") from None
