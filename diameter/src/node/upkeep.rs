//! What a node does as time passes, with no peer to prompt it.

use std::sync::Weak;
use std::time::{Duration, SystemTime};

use super::Shared;
use crate::{Tls, now};

/// How often old answers are looked for, to be wiped.
const PAUSE: Duration = Duration::from_secs(10);
const REMINDER_INTERVAL: Duration = Duration::from_secs(3600);
const CERTIFICATE_NOTICE: Duration = Duration::from_secs(14 * 86_400);

pub(super) async fn keep_up(shared: Weak<Shared>) {
    let mut reminded = now();
    loop {
        tokio::time::sleep(PAUSE).await;
        let Some(shared) = shared.upgrade() else { return };
        let table = shared.table();
        table.memories().for_each(|memory| memory.expire(now()));
        if now() - reminded >= REMINDER_INTERVAL && !shared.is_stopping() {
            reminded = now();
            table.config.tls.iter().flat_map(reminders).for_each(|reminder| tracing::warn!("{reminder}"));
        }
    }
}

/// What will soon shut peers out, or does already.
pub(crate) fn reminders(tls: &Tls) -> Vec<String> {
    let certificate = match tls.expires().duration_since(SystemTime::now()) {
        Ok(left) if left >= CERTIFICATE_NOTICE => None,
        Ok(left) => Some(format!("expires in {} hours", left.as_secs() / 3600)),
        Err(_) => Some("has expired".to_owned()),
    };
    let certificate = certificate.map(|state| format!("a certificate of this node {state}: renew it and reload"));
    let lists = tls.lapses().into_iter().filter(|lapse| lapse.is_near()).map(|lapse| lapse.to_string());
    certificate.into_iter().chain(lists).collect()
}
