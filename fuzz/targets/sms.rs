//! The short messages of a WAP Push, each behind an octet with its length.
#![no_main]

use gba::ua::WapPush;

libfuzzer_sys::fuzz_target!(|octets: &[u8]| {
    let (mut messages, mut rest) = (Vec::new(), octets);
    while let Some((message, later)) =
        rest.split_first().and_then(|(length, rest)| rest.split_at_checked((*length).into()))
    {
        messages.push(message);
        rest = later;
    }
    let Ok(push) = WapPush::from_short_messages(&messages) else { return };
    messages.reverse();
    assert_eq!(WapPush::from_short_messages(&messages).as_ref(), Ok(&push), "the order does not count");
    let Ok(ours) = push.to_short_messages() else { return };
    assert!(ours.iter().all(|message| message.len() <= 140));
    assert_eq!(WapPush::from_short_messages(&ours), Ok(push));
});
