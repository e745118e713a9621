//! Headless Chromium, driven over WebDriver. With `BROLLY_E2E_SCREENSHOTS` set to a folder, it leaves pictures there.

use std::{net::SocketAddr, os::unix::process::CommandExt, path::Path, process::Command};

use base64::prelude::*;
use rustix::process::{Pid, Signal, kill_process_group};
use serde_json::{Value, json};

use crate::harness::*;

pub const TAB: &str = "\u{e004}";
pub const ENTER: &str = "\u{e007}";

pub struct Browser {
    driver: Admin,
    session: String,
    site: SocketAddr,
    process: std::process::Child,
    _profile: tempfile::TempDir,
}

impl Browser {
    pub async fn start(site: SocketAddr) -> Self {
        Self::with_options(site, &["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]).await
    }

    /// `options` must keep Chromium from resolving the names of other machines.
    pub async fn with_options(site: SocketAddr, options: &[&str]) -> Self {
        let address = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let (profile, mut command) = (tempfile::tempdir().unwrap(), Command::new("chromedriver"));
        command
            .args([&format!("--port={}", address.port()), "--silent"])
            .env("TMPDIR", profile.path())
            .process_group(0);
        let process = command.spawn().expect("apt-get install chromium chromium-driver");
        let mut browser = Self { driver: Admin::at(address), session: String::new(), site, process, _profile: profile };
        until("chromedriver listens", async || std::net::TcpStream::connect(address).is_ok()).await;
        let args =
            ["--headless", "--no-sandbox", "--disable-dev-shm-usage", "--window-size=1360,1100", "--no-proxy-server"];
        let args = [&args[..], options].concat();
        let wanted = json!({"goog:chromeOptions": {"args": args}, "goog:loggingPrefs": {"browser": "SEVERE"}});
        let session = browser.ask("POST ", json!({"capabilities": {"alwaysMatch": wanted}})).await.unwrap();
        browser.session = format!("/{}", session["sessionId"].as_str().unwrap());
        browser
    }

    async fn ask(&self, line: &str, body: Value) -> Result<Value, Value> {
        let body = if body.is_null() { String::new() } else { body.to_string() };
        let answer = self.driver.send(&line.replacen(' ', &format!(" /session{}", self.session), 1), &body).await;
        let value = answer.text.parse::<Value>().unwrap()["value"].take();
        if answer.status == 200 { Ok(value) } else { Err(value) }
    }

    pub async fn open(&self, path: &str) {
        self.go_to(&format!("http://{}{path}", self.site)).await;
    }

    pub async fn go_to(&self, url: &str) {
        self.ask("POST /url", json!({"url": url})).await.unwrap();
    }

    /// A window cannot be as narrow as a phone, so the screen is emulated.
    pub async fn emulate_phone(&self) {
        let screen = json!({"width": 375, "height": 800, "deviceScaleFactor": 1, "mobile": true});
        let command = json!({"cmd": "Emulation.setDeviceMetricsOverride", "params": screen});
        self.ask("POST /goog/cdp/execute", command).await.unwrap();
    }

    pub async fn evaluate(&self, expression: &str) -> Value {
        self.ask("POST /execute/sync", json!({"script": format!("return {expression}"), "args": []})).await.unwrap()
    }

    /// Waits until the page shows this text, and has nothing left to load.
    pub async fn await_text(&self, wanted: &str) {
        let shown = async || self.evaluate("document.body.innerText").await.as_str().unwrap().to_owned();
        let waiting = until(wanted, async || {
            Some(shown().await).is_some_and(|text| text.contains(wanted) && !text.contains("Loading…"))
        });
        assert!(tokio::time::timeout(PATIENCE / 2, waiting).await.is_ok(), "no {wanted:?} in:\n{}", shown().await);
    }

    /// Clicks the button, link or summary that has this text or label.
    pub async fn click(&self, name: &str) {
        let named = format!(
            "*[self::button or self::a or self::summary][normalize-space()='{name}' or @aria-label='{name}' or code='{name}']"
        );
        self.act(&format!("//dialog//{named} | //body[not(dialog)]//{named}"), "click", json!({})).await;
    }

    /// Replaces the text of the field that has this label.
    pub async fn fill(&self, label: &str, text: &str) {
        let field = format!("//label[span='{label}']/*[2] | //input[@aria-label='{label}']");
        self.act(&field, "value", json!({"text": format!("\u{e009}a\u{e000}{text}")})).await;
    }

    pub async fn press(&self, key: &str) {
        let strokes = ["keyDown", "keyUp"].map(|kind| json!({"type": kind, "value": key}));
        self.ask("POST /actions", json!({"actions": [{"type": "key", "id": "keyboard", "actions": strokes}]}))
            .await
            .unwrap();
    }

    /// Pages redraw, so an element may go between finding and using it.
    async fn act(&self, xpath: &str, verb: &str, body: Value) {
        eventually(xpath, async || {
            let found = self.ask("POST /element", json!({"using": "xpath", "value": xpath})).await.ok()?;
            let id = found.as_object()?.values().next()?.as_str()?;
            self.ask(&format!("POST /element/{id}/{verb}"), body.clone()).await.ok()
        })
        .await;
    }

    pub async fn screenshot(&self, name: &str) {
        if let Some(folder) = std::env::var_os("BROLLY_E2E_SCREENSHOTS") {
            let picture = self.ask("GET /screenshot", Value::Null).await.unwrap();
            std::fs::write(
                Path::new(&folder).join(format!("{name}.png")),
                BASE64_STANDARD.decode(picture.as_str().unwrap()).unwrap(),
            )
            .unwrap();
        }
    }

    /// What the console has to complain of, apart from calls that were refused.
    pub async fn errors(&self) -> Vec<Value> {
        let log = self.ask("POST /se/log", json!({"type": "browser"})).await.unwrap();
        log.as_array().unwrap().iter().filter(|entry| entry["source"] != "network").cloned().collect()
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = kill_process_group(Pid::from_child(&self.process), Signal::KILL);
        let _ = self.process.wait();
    }
}
