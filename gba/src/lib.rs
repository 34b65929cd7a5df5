//! The 3GPP Generic Bootstrapping Architecture without I/O: keys, GPI, GUSS, policy and Digest AKA.
