//! Digest headers: as Authorization at the BSF, and as WWW-Authenticate and Authentication-Info at the UE.
#![no_main]

use gba::ub::{Challenge, Client, Credentials, DigestHeader, HeaderError, HttpRequest, Outcome, Request, Settings};
use gba::{AuthenticationCentre, Impi, Milenage, Secret, Sqn, Usim};

const SETTINGS: Settings<'_> = Settings::new("bsf.home.example", 3600);

libfuzzer_sys::fuzz_target!(|header: &str| {
    for parsed in [DigestHeader::parse(header), DigestHeader::parse_info(header)] {
        if let Err(HeaderError::Syntax(at) | HeaderError::Repeated(at) | HeaderError::Control(at)) = parsed {
            assert!(at < header.len() && header.is_char_boundary(at));
        }
    }

    let milenage = Milenage::new(&Secret::new([1; 16]), Secret::new([2; 16]));
    let impi = Impi::new("alice@home.example").unwrap();
    let handset = || Client::new(impi.clone(), Credentials::Card(Usim::new(milenage.clone()).into()), "/");
    let hello = handset().hello();
    let hello = Request::new(HttpRequest::get("/", &hello)).unwrap();
    let quintet = AuthenticationCentre::new(milenage.clone(), Sqn::default(), [0; 2]).quintet([3; 16]);
    let challenge = Challenge::new(&hello, impi.clone(), quintet.into(), None, &SETTINGS, [4; 16]).unwrap();

    if let Ok(response) = handset().answer(header, [5; 16], None) {
        DigestHeader::parse(&response).expect("the BSF's text stays text in the response");
    }
    let mut waiting = handset();
    let right = waiting.answer(&challenge.www_authenticate(), [5; 16], None).unwrap();
    let _ = waiting.confirm(header, "", b"");

    let Ok(request) = Request::new(HttpRequest::get("/", header)) else { return };
    if let Ok(Outcome::Confirmed(done)) = challenge.check(&request, &SETTINGS, 1_800_000_000) {
        let response = |header| DigestHeader::parse(header).unwrap().get("response").unwrap().to_ascii_lowercase();
        assert_eq!(response(header), response(&right), "only the right response is accepted");
        DigestHeader::parse_info(&done.authentication_info).unwrap();
    }
});
