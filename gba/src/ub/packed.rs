//! The GUSS as a record holds it. It is most of a bootstrap's size, so it is compressed.

use std::cell::RefCell;
use std::io::Read;

use flate2::{Compress, Compression, FlushCompress, Status};
use lz4_flex::block;

use crate::{Guss, Refusal};

/// More than any GUSS that [`Guss::parse`] takes.
const MAX_GUSS: usize = 1 << 20;
/// What most USSs have in common. It is a part of format 2, and so can never change.
const DICTIONARY: &[u8] = b"<Extension><keyChoice>ME-UICC-based-keys</keyChoice></Extension></uss>\0\
    ussList\0 xmlns=\"urn:3gpp:gba:GBAGUSSSchema-R9:2010-02\"\0\
    1\0\0<uss id=\"1\" type=\"1\"><uids><uid>sip:+@ims.mnc001.mcc001.3gppnetwork.org</uid><uid>tel:+</uid></uids>\
    <flags/></uss>\0</uid></uids><flags><flag>1</flag></flags></uss>\0";

/// How challenges and bootstraps are written for a store. A release reads every format that it knows.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum RecordFormat {
    /// The whole GUSS, deflated (RFC 1951). Every release reads it.
    #[default]
    V1,
    /// The USSs alone, already read, as an LZ4 block. It is smaller and much faster, and release 0.1.0 cannot read it.
    V2,
}

impl RecordFormat {
    /// The format of this number, if this release knows it.
    pub fn from_number(number: u8) -> Option<Self> {
        [Self::V1, Self::V2].into_iter().find(|format| format.number() == number)
    }

    pub(super) fn number(self) -> u8 {
        match self {
            Self::V1 => 1,
            Self::V2 => 2,
        }
    }
}

pub(super) struct PackedGuss {
    pub(super) format: RecordFormat,
    /// Empty if the subscriber has no GUSS.
    pub(super) octets: Vec<u8>,
}

impl PackedGuss {
    /// `guss` is the document, and what was read of it.
    pub(super) fn new(format: RecordFormat, guss: Option<(&[u8], &Guss<'_>)>) -> Self {
        let octets = guss.map_or_else(Vec::new, |(document, read)| match format {
            RecordFormat::V1 => deflate(document),
            RecordFormat::V2 => shrink(read.to_extract().as_bytes()),
        });
        Self { format, octets }
    }

    /// As a record has it, unless it is plainly not of the record's format.
    pub(super) fn stored(format: RecordFormat, octets: &[u8]) -> Option<Self> {
        let fits = format == RecordFormat::V1 || octets.is_empty() || sized(octets).is_some();
        fits.then(|| Self { format, octets: octets.to_vec() })
    }

    /// Calls `work` with a GUSS that has at least the subscriber's USSs.
    pub(super) fn with_usses<T>(&self, work: impl FnOnce(Option<&Guss<'_>>) -> T) -> Result<T, Refusal> {
        let damaged = || Refusal::StoreUnreachable;
        Ok(match self.format {
            _ if self.octets.is_empty() => work(None),
            RecordFormat::V1 => work(Some(&Guss::parse(&inflate(&self.octets).ok_or_else(damaged)?)?)),
            RecordFormat::V2 => {
                let extract = expand(&self.octets).ok_or_else(damaged)?;
                work(Some(&Guss::from_extract(&extract).ok_or_else(damaged)?))
            }
        })
    }
}

fn deflate(document: &[u8]) -> Vec<u8> {
    thread_local! {
        /// Its tables take some 300 KiB, too much to allocate for each request.
        static DEFLATER: RefCell<Compress> = RefCell::new(Compress::new(Compression::default(), false));
    }
    DEFLATER.with_borrow_mut(|deflater| {
        deflater.reset();
        let mut packed = Vec::new();
        loop {
            packed.reserve(document.len() + 64);
            let rest = &document[deflater.total_in() as usize..];
            let status = deflater.compress_vec(rest, &mut packed, FlushCompress::Finish);
            if status.expect("any octets can be deflated") == Status::StreamEnd {
                return packed;
            }
        }
    })
}

fn inflate(packed: &[u8]) -> Option<Vec<u8>> {
    let mut document = Vec::with_capacity(4 * packed.len());
    flate2::bufread::DeflateDecoder::new(packed).take(MAX_GUSS as u64).read_to_end(&mut document).ok()?;
    Some(document)
}

/// The size of the text in four octets, the lowest first, and then its LZ4 block.
fn shrink(text: &[u8]) -> Vec<u8> {
    let mut packed = vec![0; 4 + block::get_maximum_output_size(text.len())];
    let (size, room) = packed.split_at_mut(4);
    size.copy_from_slice(&(text.len() as u32).to_le_bytes());
    let length = block::compress_into_with_dict(text, room, DICTIONARY).expect("there is room for the largest block");
    packed.truncate(4 + length);
    packed
}

fn sized(packed: &[u8]) -> Option<(usize, &[u8])> {
    block::uncompressed_size(packed).ok().filter(|(size, _)| *size <= MAX_GUSS)
}

fn expand(packed: &[u8]) -> Option<String> {
    let (size, block) = sized(packed)?;
    let mut text = vec![0; size];
    block::decompress_into_with_dict(block, &mut text, DICTIONARY).ok().filter(|length| *length == size)?;
    String::from_utf8(text).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    const GUSS: &str = "<g:guss xmlns:g='urn:3gpp:gba:x' xmlns='urn:v'><g:bsfInfo/><g:ussList xmlns:e='urn:e'>\
        <g:uss id='1' nafGroup=' a&amp;b ' type='1'><e:x>caf\u{e9}</e:x></g:uss><!-- c -->\
        <g:uss id=' 1'>any</g:uss><g:uss id='x'/><g:uss nafGroup='c' id='7'/></g:ussList></g:guss>";

    const STORED: &str = "f40000000fde00261f63df00131f31e0001600e6000fb4000d079d0106b4010fd20118602f7573733e00";

    fn lists(packed: &PackedGuss) -> Result<Vec<Option<String>>, Refusal> {
        packed.with_usses(|guss| {
            let list = |group| Some(guss?.select([7, 1, 2].into_iter(), group)?.as_xml().to_owned());
            [None, Some("a&b"), Some("c")].map(list).into()
        })
    }

    fn pack(format: RecordFormat, document: &str) -> PackedGuss {
        PackedGuss::new(format, Some((document.as_bytes(), &Guss::parse(document.as_bytes()).unwrap())))
    }

    #[test]
    fn both_formats_give_each_group_the_same_octets() {
        for document in [GUSS, "<guss/>", "<guss><ussList/></guss>"] {
            assert_eq!(lists(&pack(RecordFormat::V2, document)), lists(&pack(RecordFormat::V1, document)));
        }
        let [any, of_group, _] = lists(&pack(RecordFormat::V2, GUSS)).unwrap().try_into().unwrap();
        assert!(any.unwrap().contains(">any<") && of_group.unwrap().contains("<g:uss id='1' type='1'><e:x>caf\u{e9}"));
    }

    #[test]
    fn what_was_stored_in_format_2_stays_readable() {
        let document = "<guss xmlns=\"urn:3gpp:gba:GBAGUSSSchema-R9:2010-02\"><ussList><uss id=\"1\" type=\"1\" \
            nafGroup=\"c\"><uids><uid>sip:+1@ims.mnc001.mcc001.3gppnetwork.org</uid></uids><flags><flag>1</flag></flags>\
            <Extension><keyChoice>ME-UICC-based-keys</keyChoice></Extension></uss></ussList></guss>";
        let octets = hex::decode(STORED).unwrap();
        assert_eq!(lists(&PackedGuss { format: RecordFormat::V2, octets }), lists(&pack(RecordFormat::V1, document)));
    }

    #[test]
    fn a_damaged_guss_is_refused_or_read_without_a_panic() {
        let sound = pack(RecordFormat::V2, GUSS).octets;
        let read = |octets: Vec<u8>| lists(&PackedGuss { format: RecordFormat::V2, octets });
        assert_eq!(read([&[0xff; 4], &sound[4..]].concat()), Err(Refusal::StoreUnreachable));
        let spoilt = |at: usize| [&sound[..at], &[!sound[at]], &sound[at + 1..]].concat();
        assert!((0..sound.len()).filter(|at| read(spoilt(*at)).is_err()).count() > sound.len() / 2);
    }
}
