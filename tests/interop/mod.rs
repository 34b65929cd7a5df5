//! The real binary among other people's Diameter stacks.

mod erlang;
mod freediameter;
