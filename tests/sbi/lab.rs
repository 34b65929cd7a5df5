//! The lab's commands on the 5G path, and the example in the manual.

use std::process::Command;

use super::*;
use crate::support::{Authority, run};

const CARD: &str = "--k 465b5ce8b199b49faa5f0a2ee238a6bc --opc cd63cb71954a9f4e48a5994e37a02baf";

#[test]
fn the_demo_shows_both_sources() {
    for (options, shown) in [("", "nhss-gba-sdm"), ("n65 --gba-u", "nhss-gba-ueau"), ("n68", "nudm-ueau")] {
        let output = run(&words(&format!("demo --5g {options}"))).succeeds();
        assert!(output.contains(shown) && output.contains("push-info-retrieval"), "{output}");
    }
}

#[test]
fn the_lab_hss_serves_pushes_and_bootstraps_over_tls_with_resynchronisation() {
    for interface in ["n65", "n68"] {
        let (folder, [hss_port, ub]) = (Folder::new(), [(); 2].map(|()| free_port()));
        let authority = Authority::new(&folder, "ca");
        authority.issue("bsf", &[BSF]);
        authority.issue("hss", &["hss.home.example", "127.0.0.1"]);
        folder.run(&["init"]).succeeds();
        let hss = format!(
            "hss --listen https://127.0.0.1:{hss_port} --host hss.home.example --subscribers subscribers.csv \
             --cert hss.pem --key hss.key --ca ca.pem"
        );
        let _hss = folder.spawn(&words(&hss), hss_port);
        let tables = format!(
            "allow_digest = true\n[tls]\ncert = 'bsf.pem'\nkey = 'bsf.key'\nca = 'ca.pem'\n[ub]\nlisten = ['https://127.0.0.1:{ub}']\n\
             [[source]]\ninterface = '{interface}'\nurls = ['https://127.0.0.1:{hss_port}']"
        );
        let bsf = Bsf::start_with(folder, &tables, &[]);
        let run = |line: String| bsf.folder.run(&words(&format!("{line} --json")));
        let naf = |line: String| {
            run(format!("{line} --to http://127.0.0.1:{} --host {NAF} --naf {FQDN} --timeout 1m", bsf.port))
        };
        let bootstrap = |ue: String| {
            run(format!(
                "bootstrap --to https://127.0.0.1:{ub} --ca ca.pem --peer {BSF} --naf {FQDN} --timeout 1m --impi {ue}"
            ))
        };

        let open = |pushed: &Value| {
            run(format!("gpi open {} --impi {IMPI} {CARD} --sqn 900000", pushed["gpi"].as_str().unwrap()))
        };
        let out_of_step: Value = serde_json::from_str(&open(&naf(format!("push --ue {IMPI}")).json()).stdout).unwrap();
        let pushed = naf(format!("push --ue {IMPI} --resync {}", out_of_step["resync"].as_str().unwrap())).json();
        assert_eq!(open(&pushed).json()["ks_naf"], pushed["ks_naf"]);
        assert!(naf("push --ue nobody@home.example".into()).fails_with(1).contains("USER_NOT_FOUND"));

        let mut ues = vec![format!(
            "001010000000002@ims.mnc001.mcc001.3gppnetwork.org --k fec86ba6eb707ed08905757b1bb44b8f \
             --opc 1006020f0a478bf6b699f15c062e42b3 --sqn 900000"
        )];
        if interface == "n65" {
            ues.extend(["dave@home.example --password lab-password".into(), format!("{IMPI} {CARD}")]);
        }
        for ue in ues {
            let bootstrapped = bootstrap(ue.clone()).json();
            let key = naf(format!("key --btid {} --gba-u", bootstrapped["btid"].as_str().unwrap())).json();
            assert!(key["ks_naf"].is_string() && ue.starts_with(key["impi"].as_str().unwrap()), "{key}");
            assert_eq!([&key["ks_naf"], &key["ks_int_naf"]], [&bootstrapped["ks_naf"], &bootstrapped["ks_int_naf"]]);
        }
    }
}

#[test]
#[ignore = "needs curl and nghttp"]
fn the_example_in_the_manual_works_with_curl_and_nghttp() {
    let (folder, ports) = (Folder::new(), [(); 5].map(|()| free_port()));
    let moved = |text: &str| {
        let usual = [3868, 3869, 9877, 9880, 9868].into_iter().zip(ports);
        usual.fold(text.to_owned(), |text, (usual, free)| text.replace(&format!(":{usual}"), &format!(":{free}")))
    };
    let commands = folder.run(&["init", "--json"]).json()["commands"].clone();
    folder.write("bsf.toml", moved(&folder.read("bsf.toml")));
    let _running = [(0, ports[1]), (1, ports[4])]
        .map(|(number, port)| folder.spawn(&words(&moved(commands[number].as_str().unwrap()))[1..], port));
    eventually("the node to be ready", || http_get(ports[4], "/readyz").0 == 200);

    let mut blocks = include_str!("../../docs/5g.md").split("```sh\n").map(|block| block.split("```").next().unwrap());
    let example = moved(blocks.find(|block| block.contains("\nnghttp ")).unwrap());
    let mut shell = Command::new("sh");
    let output =
        Process::start(shell.args(["-ec", &example]).env("no_proxy", "*").current_dir(folder.path())).wait().succeeds();
    let responses: Vec<Value> = serde_json::Deserializer::from_str(&output).into_iter().map(Result::unwrap).collect();
    assert_eq!(responses.len(), 2, "{output}");
    for response in responses {
        let open = format!("gpi open {} --impi {IMPI} {CARD} --json", response["gbaPushInfo"].as_str().unwrap());
        assert_eq!(run(&words(&open)).json()["ks_naf"], response["meKeyMaterial"]);
    }
}
