//! The JSON bodies, named as in 3GPP's OpenAPI files. The node and the lab peers read and write the same types.

pub(crate) mod nbsp;
pub(crate) mod nrf;
pub(crate) mod uss;
pub(crate) mod vectors;
