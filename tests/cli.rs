//! What every command shares.

use crate::support::{Folder, run};

#[test]
fn bad_usage_exits_with_2() {
    assert!(run(&["no-such-command"]).fails_with(2).contains("no-such-command"));
    assert!(run(&["check", "--config", "absent.toml"]).fails_with(2).contains("absent.toml: no such file"));
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let folder = Folder::new();
    folder.write("bsf.toml", "[node]\nhost = 'bsf.home.example'\nrealm = 'home.example'\n");
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output = folder.command(&["check", "--config", "bsf.toml"]).stdout(writer).output().unwrap();
    assert!(output.status.success(), "{output:?}");
}
