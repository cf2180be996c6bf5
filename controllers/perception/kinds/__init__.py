"""The model kinds, a module or a subpackage each. `registry` names them."""
