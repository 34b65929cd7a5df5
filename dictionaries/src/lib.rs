//! Diameter dictionaries for the base protocol, Zh, Zn and Zpn, and the parser of their notation.
