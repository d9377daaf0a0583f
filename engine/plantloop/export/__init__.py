"""A controller or a model as code for another machine, printed from the operations that the simulator runs."""
