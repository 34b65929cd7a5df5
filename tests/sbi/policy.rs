//! A policy's interfaces, and one subscriber under every spelling, on Nbsp.

use super::*;

#[test]
fn a_policy_that_leaves_nbsp_out_gives_nothing_there() {
    let hss = Mock::start(healthy);
    let bsf = Bsf::start(&format!("interfaces = ['zn', 'zpn']\n{}", source("n68", &[&hss])));
    assert_eq!(refusal(&bsf.push(json!({}))), "403 NOT_AUTHORIZED");
    assert!(hss.seen("").is_empty());
    bsf.reload("'zn', 'zpn'", "'nbsp'");
    bsf.grant(json!({}));
    let for_tmpis = json!({"nafId": {"nafFqdn": FQDN, "uaSecProtId": "0100000100"}});
    assert_eq!(refusal(&bsf.push(for_tmpis)), "403 NOT_AUTHORIZED");
}

#[test]
fn a_caller_that_a_reload_disowns_in_flight_is_not_recorded() {
    let (arrived, arrival) = std::sync::mpsc::channel();
    let (release, released) = std::sync::mpsc::channel::<()>();
    let hss = Mock::start(move |request| {
        arrived.send(()).unwrap();
        tokio::task::block_in_place(|| released.recv()).unwrap();
        healthy(request)
    });
    let bsf = Bsf::start(&(source("n68", &[&hss]) + "[audit]\nfile = 'audit.log'"));
    let pending = bsf.begin(json!({}));
    arrival.recv().unwrap();
    bsf.reload("from = ['127.0.0.1']", "from = ['127.0.0.9']");
    release.send(()).unwrap();
    assert_eq!(refusal(&pending.wait()), "403 NOT_AUTHORIZED");
    assert_eq!(bsf.folder.read("audit.log"), "");
}

#[test]
fn every_spelling_has_the_same_source_guss_file_and_name_in_the_audit_log() {
    let (own, other, folder) = (Mock::start(healthy), Mock::start(healthy), Folder::new());
    for (file, uid) in [(IMPI, "own"), ("default", "default")] {
        let guss = format!("<guss><ussList><uss id='1'><uids><uid>{uid}</uid></uids></uss></ussList></guss>");
        folder.write(&format!("guss/{file}.xml"), guss);
    }
    let (imsi, domain) = IMPI.split_once('@').unwrap();
    let [own_source, other_source] = [&own, &other].map(|udm| source("n68", &[udm]));
    let tables =
        format!("{own_source}guss = 'guss'\ndomains = ['{domain}']\n{other_source}[audit]\nfile = 'audit.log'");
    let bsf = Bsf::start_with(folder, &tables, &[]);
    for spelling in [IMPI, &IMPI.to_uppercase(), &IMPI.replace("mnc001", "mnc010"), &IMPI.replace('1', "\u{ff11}")] {
        let granted = bsf.grant(json!({"ueId": spelling, "gsIds": [1]}));
        assert_eq!(granted["ussList"][0]["uss"]["ueIds"][0]["ueId"], "own", "{spelling}");
        let record: Value = serde_json::from_str(bsf.folder.read("audit.log").lines().last().unwrap()).unwrap();
        assert_eq!([&record["impi"], &record["subscriber"]], [spelling, imsi]);
    }
    assert_eq!([own.seen(&format!("POST /nudm-ueau/v1/imsi-{imsi}/")).len(), other.seen("").len()], [4, 0]);
}
