"""What the operator can do, either with an action on a running market or by editing its settings.

`dispatch` passes each action in `inputs/actions.py` to the module that carries it out, and
`configure` applies edited settings.

An action that cannot be carried out raises `OperatorError` before it changes anything. A refused
action is not journaled, so the error messages in this folder can be reworded freely.
"""
