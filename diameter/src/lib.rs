//! A Diameter (RFC 6733) stack: codec, dictionaries, peers, routing, TCP, TLS and SCTP.
