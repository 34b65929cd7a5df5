//! Zh': authentication vectors from an HLR, over MAP (TS 29.002), TCAP, SCCP and M3UA (RFC 4666).
//!
//! This crate is a part of the program `bsf-node`, and promises nothing to other users.
//!
//! A [`Network`] keeps the associations to the signalling gateways, and an [`Hlr`] asks one HLR through them. A
//! [`Server`] is the other end, for labs. The procedures of each layer know no socket and no clock: [`Asp`] for M3UA,
//! [`Reassembly`] for SCCP, and [`Dialogue`] for TCAP.

mod asp;
mod client;
mod dialogue;
mod failure;
mod gateway;
mod map;
mod numbers;
mod pending;
mod responder;
mod route;
mod server;
mod settings;
mod unitdata;
mod wire;

pub use asp::{Asp, Reach};
pub use client::{Hlr, Network, WayStatus};
pub use dialogue::{Dialogue, Step};
pub use failure::Failure;
pub use map::{AuthenticationSet, Operation, SendAuthenticationInfo, SendImsi};
pub use numbers::{Digits, PointCode};
pub use responder::{Register, Responder};
pub use route::{Route, Title};
pub use server::Server;
pub use settings::{Address, GatewaySettings, Origin, Timers, TrafficMode};
pub use unitdata::{Arrival, Party, Reassembly};
pub use wire::{PAYLOAD_PROTOCOL, Tap, is_data};
