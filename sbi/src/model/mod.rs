//! The JSON bodies, named as in 3GPP's OpenAPI files. The node and the lab peers read and write the same types.

pub mod nbsp;
pub mod nrf;
pub mod uss;
pub mod vectors;
