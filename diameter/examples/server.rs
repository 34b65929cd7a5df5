//! An accounting server for any peer on this machine. Run it, then the `client` example.

use diameter_stack::{Application, Config, Node, Request, ResultCode, base};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut config = Config::new("server.example", "example");
    config.listen.push("tcp://127.0.0.1:3868".parse()?);
    config.applications.push(Application::accounting(3));
    config.accept_unknown_on_loopback();

    let node = Node::start(config, async |request: Request| {
        let mut answer = request.answer(ResultCode::SUCCESS);
        for key in [base::ACCOUNTING_RECORD_TYPE, base::ACCOUNTING_RECORD_NUMBER] {
            answer.put_some(key, request.message().find(key).map(|avp| avp.data()));
        }
        answer
    })
    .await?;
    tokio::signal::ctrl_c().await?;
    node.shutdown().await;
    Ok(())
}
