"""What the operator can do, by an action on a running market or by editing its settings.

`dispatch` sends each of the actions in `inputs/actions.py` to the module that carries it out. An
action that cannot be carried out raises OperatorError before it changes anything. It is then not
journaled, so those texts can be reworded freely.
"""
