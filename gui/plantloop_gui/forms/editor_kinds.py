"""Which editor each kind of setting gets."""

from plantloop.core.settings import Setting
from plantloop_gui.forms.editors import (
    ChoiceEditor,
    Editor,
    EquationEditor,
    FileEditor,
    LinesEditor,
    NumberEditor,
    NumbersEditor,
    SeveralEditor,
    SliderEditor,
    SwitchEditor,
    TextEditor,
)
from plantloop_gui.forms.schedule_table import ScheduleEditor


def editor_for(setting: Setting) -> Editor:
    kinds: dict[str, type[Editor]] = {
        "number": SliderEditor if setting.slider else NumberEditor,
        "numbers": NumbersEditor,
        "whole": NumberEditor,
        "text": TextEditor,
        "lines": LinesEditor,
        "switch": SwitchEditor,
        "equations": EquationEditor,
        **dict.fromkeys(
            ("several", "states", "inputs", "disturbances", "drives", "quantities", "constants"), SeveralEditor
        ),
        "file": FileEditor,
        "new-file": FileEditor,
    }
    editor: Editor
    if setting.editor == "mpc-tables":
        # It loads the MPC's settings, which few steps need.
        from plantloop_gui.forms.mpc_tables import MpcTablesEditor

        editor = MpcTablesEditor(setting)
    elif setting.editor in ("schedule", "schedule-of-levels"):
        editor = ScheduleEditor(setting, loads_are_levels=setting.editor == "schedule-of-levels")
    else:
        editor = kinds.get(setting.editor, ChoiceEditor)(setting)
    editor.field.setAccessibleName(setting.title)
    # A file dropped on a field should open, as it does everywhere else in the window.
    editor.field.setAcceptDrops(False)
    return editor
