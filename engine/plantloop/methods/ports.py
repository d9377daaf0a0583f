"""The ports that several methods have."""

from plantloop.methods.definition import Port

CARD = Port("card", "Loop", "loop", optional=True, pick="loop")
DATA = Port("data", "Data", "data")
RECORDS = Port("data", "Data", "data", many=True)
VALIDATION = Port("validation", "Validate on", "data", optional=True)
RECORDED_SIGNALS = Port("data", "Recorded signals", "data", optional=True)
LOOP_RECORD = Port("data", "Record", "data", optional=True, pick="selected")
MODEL = Port("model", "Model", "model")
EQUATIONS = Port("model", "Model", "model", needs="equations")
CONTROLLER = Port("controller", "Controller", "controller")
CONTROLLERS = Port("controllers", "Controllers", "controller", many=True)
FEEDBACK = Port("feedback", "Feedback", "controller", optional=True, needs="pid", pick="selected")
