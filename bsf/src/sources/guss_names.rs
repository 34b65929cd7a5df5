//! Which files in a folder are a subscriber's, however the UE and the operator each spell the IMPI.

use std::collections::HashMap;
use std::ffi::OsString;
use std::io;
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

use gba::{Impi, SubscriberId};
use parking_lot::Mutex;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

/// What is percent-encoded in a file's name: with every separator gone, no identity leads out of the folder.
const NOT_IN_NAMES: &AsciiSet = &NON_ALPHANUMERIC.remove(b'@').remove(b'.').remove(b'-').remove(b'_').remove(b'+');
/// A folder's time of change may be this coarse, so a listing made sooner after a change can miss the next one.
const SETTLING: Duration = Duration::from_secs(1);

/// The usual names follow from the subscriber. The others, such as those with capitals, are found by listing the
/// folder, which is done again when it has changed.
#[derive(Default)]
pub(super) struct Names(Mutex<Option<Listing>>);

struct Listing {
    begun: Instant,
    /// The folder's time of change, unless that was too recent to rely on.
    changed: Option<SystemTime>,
    unusual: HashMap<SubscriberId, Vec<String>>,
}

impl Names {
    /// The names that the subscriber's file may have: those of an IMPI first, then that of an IMSI. Blocks.
    pub(super) fn of(&self, subscriber: &SubscriberId, folder: &Path) -> io::Result<Vec<String>> {
        let (asked, changed) = (Instant::now(), folder.metadata()?.modified()?);
        let mut listing = self.0.lock();
        let listing = match listing.take().filter(|known| known.changed == Some(changed) || known.begun > asked) {
            Some(current) => listing.insert(current),
            None => listing.insert(Listing::new(folder, changed)?),
        };
        let mut names = usual(subscriber);
        names.extend(listing.unusual.get(subscriber).into_iter().flatten().cloned());
        names.sort_by_key(|name| !name.contains('@'));
        Ok(names)
    }
}

impl Listing {
    fn new(folder: &Path, changed: SystemTime) -> io::Result<Self> {
        let (begun, age) = (Instant::now(), changed.elapsed().unwrap_or_else(|ahead| ahead.duration()));
        let mut unusual = HashMap::<_, Vec<_>>::new();
        for entry in folder.read_dir()? {
            if let Some((subscriber, name)) = owner(entry?.file_name())
                && !usual(&subscriber).contains(&name)
            {
                unusual.entry(subscriber).or_default().push(name);
            }
        }
        unusual.values_mut().for_each(|names| names.sort());
        Ok(Self { begun, changed: (age > SETTLING).then_some(changed), unusual })
    }
}

fn usual(subscriber: &SubscriberId) -> Vec<String> {
    let file = |identity: &str| format!("{}.xml", utf8_percent_encode(identity, NOT_IN_NAMES));
    let impis = subscriber.imsi().into_iter().flat_map(|imsi| subscriber.domains().map(move |domain| (imsi, domain)));
    impis.map(|(imsi, domain)| format!("{imsi}@{domain}.xml")).chain([file(subscriber.as_str())]).collect()
}

/// Whose file this is, and its name as text.
fn owner(name: OsString) -> Option<(SubscriberId, String)> {
    let name = name.into_string().ok()?;
    let impi = Impi::new(percent_decode_str(name.strip_suffix(".xml")?).collect::<Vec<_>>()).ok()?;
    Some((impi.subscriber(), name))
}
