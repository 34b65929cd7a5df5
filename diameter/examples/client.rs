//! Sends one accounting record to the `server` example.

use diameter_stack::{Application, Config, Node, PeerConfig, base};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut config = Config::new("client.example", "example");
    config.applications.push(Application::accounting(3));
    let node = Node::connect(config, PeerConfig::at("tcp://127.0.0.1:3868".parse()?)).await?;

    let mut request = node.new_request(3, base::ACCOUNTING, "example");
    request.put(base::ACCOUNTING_RECORD_TYPE, base::accounting_record_type::EVENT_RECORD);
    request.put(base::ACCOUNTING_RECORD_NUMBER, 0_u32);
    let answer = node.send(request).await?;
    println!("result {}", answer.result().ok_or("the answer has no result")?);

    node.shutdown().await;
    Ok(())
}
