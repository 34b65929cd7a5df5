//! Encoding, reading and validating an accounting request of ten AVPs.

use std::hint::black_box;

use criterion::Criterion;
use diameter_stack::{Dictionary, Header, Message, MessageBuilder, Time, base};

fn request() -> Message {
    let mut request = MessageBuilder::new(Header::request(3, base::ACCOUNTING));
    request.put(base::SESSION_ID, black_box("client.home.example;1800000000;12345"));
    request.put(base::ORIGIN_HOST, black_box("client.home.example")).put(base::ORIGIN_REALM, "home.example");
    request.put(base::DESTINATION_REALM, "far.example");
    request.put(base::ACCOUNTING_RECORD_TYPE, 1_u32).put(base::ACCOUNTING_RECORD_NUMBER, 0_u32);
    request.group(base::VENDOR_SPECIFIC_APPLICATION_ID, |group| {
        group.put(base::VENDOR_ID, 10415_u32).put(base::ACCT_APPLICATION_ID, 3_u32);
    });
    request.put(base::USER_NAME, black_box("001010000000001@ims.mnc001.mcc001.3gppnetwork.org"));
    request.put(base::EVENT_TIMESTAMP, Time::from_unix(1_800_000_000)).put(base::ROUTE_RECORD, "dra.home.example");
    request.finish()
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    let (message, dictionary) = (request(), Dictionary::base());
    dictionary.validate(&message).expect("the request is valid");
    let wanted = [base::SESSION_ID, base::ORIGIN_HOST, base::USER_NAME, base::EVENT_TIMESTAMP];
    criterion.bench_function("codec/encode", |bench| bench.iter(request));
    let received = bytes::Bytes::copy_from_slice(message.as_bytes());
    let read = || Message::parse(received.clone()).map(|message| message.find_each(wanted).iter().flatten().count());
    criterion.bench_function("codec/parse, and find four AVPs", |bench| bench.iter(read));
    criterion.bench_function("codec/validate", |bench| bench.iter(|| dictionary.validate(black_box(&message))));
    criterion.final_summary();
}
