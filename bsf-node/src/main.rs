//! A GBA Bootstrapping Server Function and Zn-Proxy, with lab and conformance tools.

fn main() {}
