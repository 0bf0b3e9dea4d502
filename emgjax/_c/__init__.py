"""From a jaxpr to C99 that needs only the maths library, no heap and no global state.

`code.py` has the values and the statements, and `memory.py` gives the values their places.
`translating.py` walks the jaxpr. The other modules hold a rule for each primitive.
"""
