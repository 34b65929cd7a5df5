//! Diameter addresses, which come from files and from peers' Redirect-Host.
#![no_main]

use diameter::Endpoint;

libfuzzer_sys::fuzz_target!(|text: &str| {
    match text.parse::<Endpoint>() {
        Ok(endpoint) => assert_eq!(endpoint.to_string().parse(), Ok(endpoint)),
        Err(error) => assert!(!error.to_string().contains(char::is_control)),
    }
});
