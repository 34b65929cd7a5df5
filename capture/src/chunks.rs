//! The user data in an SCTP packet.

pub(crate) struct DataChunk<'a> {
    pub tsn: u32,
    /// The fragments of one message have consecutive TSNs among the chunks of their lane.
    pub lane: u16,
    pub data: &'a [u8],
}

/// The DATA (RFC 9260 §3.3.1) and I-DATA (RFC 8260 §2.1) chunks of a packet.
pub(crate) struct DataChunks<'a>(pub &'a [u8]);

impl DataChunks<'_> {
    /// Whether, after the last chunk, one is left that is cut short or malformed.
    pub fn is_broken(&self) -> bool {
        self.0.len() >= 4 && self.0.iter().any(|octet| *octet != 0)
    }
}

impl<'a> Iterator for DataChunks<'a> {
    type Item = DataChunk<'a>;

    fn next(&mut self) -> Option<DataChunk<'a>> {
        loop {
            let &[kind, _, high, low] = self.0.first_chunk()?;
            let length = usize::from(u16::from_be_bytes([high, low]));
            let body = self.0.get(4..length)?;
            let data = match kind {
                0 => Some(body.get(12..)?),
                64 => Some(body.get(16..)?),
                _ => None,
            };
            self.0 = self.0.get(length.next_multiple_of(4)..).unwrap_or_default();
            let (Some(data), Some(&[a, b, c, d, e, f])) = (data, body.first_chunk()) else { continue };
            let lane = if kind == 0 { 0 } else { u16::from_be_bytes([e, f]) };
            return Some(DataChunk { tsn: u32::from_be_bytes([a, b, c, d]), lane, data });
        }
    }
}
