//! Two operators' networks of real processes, for the tests of roaming, failover and interoperability.

use crate::support::{Authority, Finished, Folder, Process, eventually, free_port, run};

pub const IMPI: &str = "alice@home.example";
pub const PROXY: &str = "proxy.visited.example";
pub const NAF: &str = "naf.visited.example";
pub const TV: &str = "tv.visited.example";
/// TS 35.208 test set 1.
pub const K: &str = "465b5ce8b199b49faa5f0a2ee238a6bc";
pub const OPC: &str = "cd63cb71954a9f4e48a5994e37a02baf";

/// A folder with a subscriber, `home-ca.pem` and `visited-ca.pem`, and the certificates `bsf` and `proxy`.
pub struct Lab {
    pub folder: Folder,
    home_ca: Authority,
    visited_ca: Authority,
}

pub struct Server {
    pub process: Process,
    pub port: u16,
    pub tls_port: u16,
    pub file: String,
}

impl Server {
    /// Waits until `host` is connected, and returns the line that says so.
    #[track_caller]
    pub fn wait_for(&self, host: &str) -> String {
        let line = || {
            self.process
                .log()
                .lines()
                .find(|line| line.contains("peer connected") && line.contains(host))
                .map(str::to_owned)
        };
        eventually(&format!("a connection with {host}"), || line().is_some());
        line().unwrap()
    }
}

impl Lab {
    pub fn new() -> Self {
        let folder = Folder::new();
        folder.write("subscribers.csv", format!("impi,k,opc\n{IMPI},{K},{OPC}\n"));
        let [home_ca, visited_ca] = ["home-ca", "visited-ca"].map(|name| Authority::new(&folder, name));
        home_ca.issue("bsf", &["bsf.home.example"]);
        visited_ca.issue("proxy", &[PROXY, TV]);
        Self { folder, home_ca, visited_ca }
    }

    pub fn authority(&self, network: &str) -> &Authority {
        if network == "home" { &self.home_ca } else { &self.visited_ca }
    }

    pub fn hss(&self, host: &str) -> Server {
        let port = free_port();
        let listen = format!("tcp://127.0.0.1:{port}");
        let process =
            self.folder.spawn(&["hss", "--listen", &listen, "--host", host, "--subscribers", "subscribers.csv"], port);
        Server { process, port, tls_port: 0, file: String::new() }
    }

    /// Starts `host` on a TCP and a TLS port, showing `certificate` and trusting its own network's CA.
    pub fn serve(&self, host: &str, certificate: &str, also_on: Option<&str>, rest: &str) -> Server {
        let (port, tls_port, realm) = (free_port(), free_port(), host.split_once('.').unwrap().1);
        let (file, network) = (format!("{port}.toml"), realm.split('.').next().unwrap());
        let also_on = also_on.map_or(String::new(), |address| format!("'{address}'"));
        let text = format!(
            "[node]\nhost = '{host}'\nrealm = '{realm}'\ntimeout = '30s'\nreconnect = '1s'\n\
             listen = ['tls://127.0.0.1:{tls_port}', 'tcp://127.0.0.1:{port}', {also_on}]\n\
             [tls]\ncert = '{certificate}.pem'\nkey = '{certificate}.key'\nca = '{network}-ca.pem'\n{rest}\n"
        );
        self.folder.write(&file, text);
        let process = Process::start(&mut self.folder.command(&["serve", "--config", &file]));
        process.wait_for_log("started");
        Server { process, port, tls_port, file }
    }

    /// The home BSF with a policy for `naf.home.example`, connected to its HSS.
    pub fn bsf(&self, hss: u16, rest: &str) -> Server {
        self.start_bsf("bsf.home.example", None, hss, rest)
    }

    pub fn bsf_also_on(&self, address: &str, hss: u16, rest: &str) -> Server {
        self.start_bsf("bsf.home.example", Some(address), hss, rest)
    }

    /// The home BSF, with an agreement with the visited network. `rest` continues its proxy's `[[peer]]`.
    pub fn home(&self, hss: u16, rest: &str) -> Server {
        self.home_named("bsf.home.example", hss, rest)
    }

    pub fn home_named(&self, host: &str, hss: u16, rest: &str) -> Server {
        let agreement = format!(
            "[[naf]]\nhost = '*.visited.example'\nfqdns = ['*.visited.example']\npush = true\n\
             [[peer]]\nhost = '{PROXY}'\nrole = 'zn-proxy'\nca = 'visited-ca.pem'\n{rest}"
        );
        self.start_bsf(host, None, hss, &agreement)
    }

    fn start_bsf(&self, host: &str, also_on: Option<&str>, hss: u16, rest: &str) -> Server {
        let rest = format!(
            "[bsf]\n[[peer]]\nhost = 'hss.home.example'\nconnect = 'tcp://127.0.0.1:{hss}'\n\
             [[route]]\nrealm = 'home.example'\npeers = ['hss.home.example']\n\
             [[naf]]\nhost = 'naf.home.example'\nfqdns = ['push.home.example']\npush = true\n{rest}"
        );
        let bsf = self.serve(host, "bsf", also_on, &rest);
        bsf.wait_for("hss.home.example");
        bsf
    }

    /// The visited network's proxy, with a policy for [`NAF`]. `rest` continues the home BSF's `[[peer]]`.
    pub fn proxy(&self, bsf: u16, rest: &str) -> Server {
        let rest = format!(
            "[proxy]\n[[peer]]\nhost = '{NAF}'\nfrom = ['127.0.0.1']\n\
             [[naf]]\nhost = '{NAF}'\nfqdns = ['{TV}']\npush = true\ngsids = [1]\n\
             [[route]]\nrealm = 'home.example'\npeers = ['bsf.home.example']\n\
             [[peer]]\nhost = 'bsf.home.example'\nconnect = 'tls://127.0.0.1:{bsf}'\nca = 'home-ca.pem'\n{rest}"
        );
        self.serve(PROXY, "proxy", None, &rest)
    }

    /// Changes a running node's file, and has it reloaded.
    pub fn reload(&self, server: &Server, from: &str, to: &str) {
        let (text, reloads) = (self.folder.read(&server.file), || server.process.log().matches("reloaded").count());
        assert!(text.contains(from), "{from}");
        self.folder.write(&server.file, text.replace(from, to));
        let before = reloads();
        server.process.signal("HUP");
        eventually("the reload", || reloads() > before);
    }

    pub fn push(&self, port: u16, naf: &str, fqdn: &str, options: &[&str]) -> Finished {
        self.push_at(&format!("127.0.0.1:{port}"), naf, fqdn, options)
    }

    fn push_at(&self, address: &str, naf: &str, fqdn: &str, options: &[&str]) -> Finished {
        let to = format!("tcp://{address}");
        let ue = if options.contains(&"--ue") { &[][..] } else { &["--ue", IMPI] };
        self.folder.run(
            &[&["push", "--json", "--timeout", "50s", "--to", &to, "--host", naf, "--naf", fqdn], ue, options].concat(),
        )
    }

    /// Asks for a push, and has the UE derive the same key from its GPI.
    #[track_caller]
    pub fn assert_pushes(&self, port: u16, naf: &str, fqdn: &str) {
        self.assert_pushes_at(&format!("127.0.0.1:{port}"), naf, fqdn);
    }

    #[track_caller]
    pub fn assert_pushes_at(&self, address: &str, naf: &str, fqdn: &str) {
        let pushed = self.push_at(address, naf, fqdn, &[]).json();
        assert_eq!(open_gpi(pushed["gpi"].as_str().unwrap()), pushed["ks_naf"]);
    }
}

/// The UE's Ks_NAF.
pub fn open_gpi(gpi: &str) -> String {
    let opened = run(&["gpi", "open", gpi, "--impi", IMPI, "--k", K, "--opc", OPC, "--json"]).json();
    opened["ks_naf"].as_str().unwrap().to_owned()
}
