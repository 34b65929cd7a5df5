//! Listens for M3UA, and answers as an HLR.

use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use diameter::Listener;
use tokio::task::JoinSet;

use crate::responder::{Register, Responder};
use crate::settings::Address;
use crate::wire::{self, Reader, Tap, Writer};

const MAX_ASSOCIATIONS: usize = 256;
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);

/// A lab HLR, which is its own signalling gateway. Dropping it closes its associations.
pub struct Server {
    address: Address,
    _accepting: JoinSet<()>,
}

impl Server {
    /// Listens, and serves those callers whose address `admits` takes.
    ///
    /// # Errors
    /// If it cannot listen there.
    pub async fn start(
        address: &Address,
        register: Arc<dyn Register>,
        admits: impl Fn(IpAddr) -> bool + Send + 'static,
        tap: Option<Tap>,
    ) -> io::Result<Self> {
        let listener = Listener::bind(&address.0).await?;
        let (address, mut accepting) = (Address(listener.endpoint().clone()), JoinSet::new());
        accepting.spawn(async move {
            let mut associations = JoinSet::new();
            loop {
                let Ok(stream) = listener.accept().await else {
                    tokio::time::sleep(PAUSE_AFTER_ERROR).await;
                    continue;
                };
                while associations.try_join_next().is_some() {}
                if admits(stream.remote().ip()) && associations.len() < MAX_ASSOCIATIONS {
                    let (reader, writer) = wire::split(stream, listener.endpoint(), tap.clone());
                    associations.spawn(serve(reader, writer, register.clone()));
                } else {
                    tracing::warn!(from = %stream.remote(), "refused an M3UA association");
                }
            }
        });
        Ok(Self { address, _accepting: accepting })
    }

    /// Where it listens, with the port that the system chose for port 0.
    pub fn address(&self) -> &Address {
        &self.address
    }
}

async fn serve(mut reader: Reader, mut writer: Writer, register: Arc<dyn Register>) -> io::Result<()> {
    let mut responder = Responder::default();
    loop {
        if let Some(answer) = responder.answer(reader.next().await?, &*register, Instant::now()) {
            writer.send(&answer.encode()).await?;
        }
    }
}
