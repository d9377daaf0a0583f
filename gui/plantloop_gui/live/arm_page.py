"""The wizard's third page: exactly what will be written where."""

from PySide6.QtWidgets import QCheckBox

from plantloop.core.notices import warning
from plantloop.core.numbers import TimeUnit
from plantloop.design.pid.loop_card import LoopCard
from plantloop.live.safety.write_plan import WritePlan
from plantloop.project.live_loops import as_current
from plantloop_gui.live.parts import LivePage
from plantloop_gui.views.tables import TableCard
from plantloop_gui.widgets import STRETCH, column, frame, label, scrolling, show_banner, show_notices


class ArmPage(LivePage):
    title = "Arm"

    def __init__(self) -> None:
        super().__init__()
        self.verdict = label(role="banner", wrap=True)
        self.warnings = label(role="banner", wrap=True)
        self.notes = label(role="muted", wrap=True)
        self.cards = TableCard(), TableCard(), TableCard()
        self.consent = QCheckBox()
        self.consent.toggled.connect(self.changed)
        details = scrolling(frame(column(self.verdict, self.warnings, *self.cards, self.notes, STRETCH, spacing=12)))
        self.setLayout(column(frame(column(details, self.consent, margin=(16, 12), spacing=12), "sheet")))

    def enter(self, writes: WritePlan, time: TimeUnit, card: LoopCard) -> None:
        shown = writes.present(time)
        show_banner(self.verdict, shown.verdict)
        show_notices(self.warnings, self.notes, [*_doubts(writes, card), *writes.notices])
        for place, view in enumerate(self.cards):
            view.setVisible(place < len(shown.tables))
        for view, table in zip(self.cards, shown.tables, strict=False):
            view.show_table(table)
        effect = f"starts the test, which moves the real {writes.loops[0].moved_name}"
        consent = f"The loop is in {writes.mode}, and these writes and limits are safe for the plant"
        if writes.change:
            effect = "writes the new settings to the real controller"
            consent = "The old values are those on the operator's screen, and I may change them to the new ones"
        self.guidance = f"Check every tag and number. Arming {effect}."
        self.consent.setText(consent)
        self.consent.setChecked(False)

    def obstacle(self) -> str:
        return "" if self.consent.isChecked() else "Tick the box to arm the test."


def _doubts(writes: WritePlan, card: LoopCard) -> list[str]:
    if not writes.change or card.p is None:
        return []
    found = card.replace(**as_current(card, writes.change.old)).settings_in_words
    if found == card.settings_in_words:
        return []
    text = (
        f"The loop's card has {card.settings_in_words}, but the tags hold {found}. Either the loop was retuned since, "
        "or these are not its tags, or not in these units."
    )
    return [warning("settings-differ", text)]
