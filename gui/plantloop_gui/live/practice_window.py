"""Starting and stopping a practice plant."""

from pathlib import Path
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import QStackedWidget, QWidget

from plantloop.analysis.given_model import TypedModelSettings
from plantloop.core.settings import Settings, setting
from plantloop.live.links.protocols import PROTOCOLS
from plantloop.live.links.simulated import Imperfections
from plantloop.live.station.practice import AUTOMATIC, MANUAL, Served
from plantloop.live.station.practice_pid import PracticeController
from plantloop.live.station.process import Desk
from plantloop_gui import dialogs
from plantloop_gui.document import Document
from plantloop_gui.live.model_picker import ModelPicker
from plantloop_gui.live.parts import LiveForm, side
from plantloop_gui.live.remote import Remote
from plantloop_gui.manual.viewer import offer_help
from plantloop_gui.views.tables import TableCard
from plantloop_gui.widgets import STRETCH, button, column, frame, label, row, scrolling, show_banner, styled

_GUIDANCE = "A simulated plant behind a real server that only this computer can reach, to rehearse a live test on."


class Serving(Settings):
    protocol: str = setting(
        "opcua", "Protocol", "What the server speaks.", choices={name: kind.title for name, kind in PROTOCOLS.items()}
    )
    port: int | None = setting(None, "Port", "On 127.0.0.1.", blank="Any free one", ge=1, le=65535)
    speed: float = setting(1.0, "Speed", "So many times faster than real time.", gt=0)


class PracticeWindow(QWidget):
    """The plant runs on when this is closed, since a test may be using it."""

    test_wanted = Signal()

    def __init__(self, document: Document, home: Path) -> None:
        super().__init__()
        offer_help(self, lambda: "plant-links")
        self.setWindowTitle("Practice plant – Plantloop")
        self.remote = Remote(home, self)
        self._ticket = 0
        self.served: Served | None = None
        example = TypedModelSettings(expression="2*exp(-s)/(5*s+1)", input_value=50, output_value=60)
        self.picker = ModelPicker(document, example, Imperfections(noise=0.02, wander=0.05))
        self.form = LiveForm(Serving())
        self.controller = LiveForm(PracticeController())
        self.is_automatic = False
        self.mode_button = button("", self._switch_mode)
        self.state = label(role="banner", wrap=True)
        self.tags = TableCard()
        self._reason = label(role="muted")
        self.start_button = button("Start", self._toggle)
        self.test_button = button("Run a test on it…", self.test_wanted.emit, "primary")
        self._side = side(self.form, self.controller, self.picker, width=320)
        self._right = QStackedWidget()
        self._right.addWidget(self.picker.view)
        self._right.addWidget(scrolling(frame(column(self.tags, STRETCH))))
        content = column(self.state, self._right, margin=(16, 12))
        content.setStretchFactor(self._right, 1)
        header = column(label("Practice plant", "title"), label(_GUIDANCE, "muted"), margin=(16, 10), spacing=3)
        footer = row(
            self._reason,
            STRETCH,
            button("Close", self.close),
            self.mode_button,
            self.start_button,
            self.test_button,
            margin=(16, 9),
        )
        layout = column(
            frame(header, "header"),
            row(self._side, frame(content, "sheet"), spacing=0),
            frame(footer, "footer"),
            spacing=0,
        )
        layout.setStretch(1, 1)
        self.setLayout(layout)
        self.picker.changed.connect(self._refresh)
        self.form.changed.connect(self._refresh)
        self.controller.changed.connect(self._refresh)
        self.remote.faulted.connect(lambda trace: dialogs.show_bug(self, trace))
        self._on_stopped(None)

    @property
    def is_serving(self) -> bool:
        return bool(self._ticket)

    def _refresh(self) -> None:
        obstacle = "" if self._ticket else self.form.problem or self.controller.problem or self.picker.obstacle()
        self._reason.setText(obstacle)
        self._side.setEnabled(not self._ticket)
        self.start_button.setEnabled(not obstacle)
        styled(self.start_button, role="" if self._ticket else "primary")
        self.start_button.setText("Stop the plant" if self._ticket else "Start")
        self.test_button.setVisible(self.served is not None)
        self._right.setCurrentIndex(1 if self.served else 0)
        self.mode_button.setVisible(self.served is not None)
        self.mode_button.setText("Switch to manual" if self.is_automatic else "Switch to automatic")

    def _switch_mode(self) -> None:
        self.is_automatic = not self.is_automatic
        self.remote.station.switch_mode(AUTOMATIC if self.is_automatic else MANUAL)
        self._refresh()

    def _toggle(self) -> None:
        if self._ticket:
            self.remote.stop(self._ticket)
            return
        for form in (self.form, self.controller, self.picker.typed, self.picker.flaws):
            form.flush()
        if self.form.problem or self.controller.problem or self.picker.obstacle():
            return
        serving = self.form.settings
        self.is_automatic = self.controller.settings.mode == "automatic"
        plant = self.picker.model, self.picker.flaws.settings, self.controller.settings
        server = serving.speed, serving.protocol, serving.port or 0
        self._ticket = self.remote.ask(
            Desk.serve, *plant, *server, on_result=self._on_stopped, on_error=self._on_stopped, on_news=self._on_ready
        )
        show_banner(self.state, "Starting…")
        self._refresh()

    def _on_ready(self, kind: str, served: Any) -> None:
        self.served = served
        self.tags.show_table(served.table())
        show_banner(self.state, "Running, until you stop it here or quit Plantloop.", "good")
        self._refresh()

    def _on_stopped(self, error: Exception | None) -> None:
        self._ticket = 0
        self.served = None
        show_banner(self.state, str(error or ""), "bad")
        self._refresh()

    def shut_down(self) -> None:
        self.picker.withdraw()
        self.remote.close()
        self.close()

    def closeEvent(self, event: QCloseEvent) -> None:
        if not self._ticket:
            self.remote.close()
        event.accept()
