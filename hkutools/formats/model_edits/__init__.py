"""The files of model editing: edit scripts, item lists, state occupancies and decision trees."""
