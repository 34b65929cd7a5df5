//! sd_notify(3), for a unit of `Type=notify`.

use sd_notify::NotifyState;

pub(super) fn tell(state: NotifyState) {
    if let Err(error) = send(state) {
        tracing::warn!(%error, "cannot notify systemd");
    }
}

fn send(state: NotifyState) -> std::io::Result<()> {
    // The crate takes a socket in the abstract namespace for a path.
    #[cfg(target_os = "linux")]
    if let Some(name) = std::env::var("NOTIFY_SOCKET").unwrap_or_default().strip_prefix('@') {
        use std::os::linux::net::SocketAddrExt;
        use std::os::unix::net::{SocketAddr, UnixDatagram};
        let address = SocketAddr::from_abstract_name(name)?;
        return UnixDatagram::unbound()?.send_to_addr(state.to_string().as_bytes(), &address).map(drop);
    }
    sd_notify::notify(&[state])
}
