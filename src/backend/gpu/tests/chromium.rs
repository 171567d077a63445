//! Chromium's WGSL compiler, which unlike naga enforces that barriers are in uniform control flow.
//! `scripts/check-portability` runs this.

use std::process::Command;

use super::shaders::every_source;
use crate::backend::Precision;

/// It writes a line for each kernel, and closes the browser.
const PAGE: &str = "
(async () => {
    const device = await (await navigator.gpu.requestAdapter()).requestDevice();
    for (const code of KERNELS) {
        const { messages } = await device.createShaderModule({ code }).getCompilationInfo();
        const lines = code.split('\\n');
        const errors = messages.filter(message => message.type == 'error');
        const said = errors.map(error => `${error.message} at ${lines[error.lineNum - 1]}`);
        console.log(`verdict: ${said.join('; ').replaceAll('\\n', ' ') || 'accepted'}`);
    }
})().catch(error => console.log(`trouble: ${error}`)).finally(() => window.close());
";

fn verdicts(kernels: &[String]) -> Vec<String> {
    let folder = tempfile::tempdir().unwrap();
    let kernels = serde_json::to_string(kernels).unwrap();
    let script = format!("const KERNELS = {kernels};{PAGE}");
    std::fs::write(folder.path().join("check.js"), script).unwrap();
    let page = folder.path().join("check.html");
    std::fs::write(&page, "<meta charset=utf-8><script src=check.js></script>").unwrap();
    let flags = "600 chromium --headless --no-first-run --disable-background-networking \
        --disable-component-update --disable-sync --disable-quic --enable-logging=stderr \
        --enable-unsafe-webgpu --use-webgpu-adapter=swiftshader";
    let output = Command::new("timeout")
        .args(flags.split_whitespace())
        // Chromium does not start as root with its sandbox.
        .args(
            rustix::process::geteuid()
                .is_root()
                .then_some("--no-sandbox"),
        )
        .arg(format!("--user-data-dir={}", folder.path().display()))
        .arg(page)
        .output()
        .unwrap();
    let log = String::from_utf8_lossy(&output.stderr);
    assert!(log.contains("verdict: "), "{log}");
    let said = log.lines().filter_map(|line| line.split_once("verdict: "));
    said.map(|(_, verdict)| verdict.to_owned()).collect()
}

#[test]
#[ignore = "needs Chromium"]
fn chromium_accepts_every_kernel_and_refuses_a_barrier_that_threads_may_miss() {
    // WebGPU has no f64. Those kernels differ only in `real/` and `formula/plain.wgsl`, which hold no barrier.
    let sources = every_source().filter(|(precision, _)| *precision != Precision::F64);
    let mut kernels: Vec<_> = sources.map(|(_, source)| source.text()).collect();
    let agreed = "workgroupUniformLoad(&agreement)";
    let steered = kernels.iter().find(|text| text.contains(agreed)).unwrap();
    kernels.push(steered.replace(agreed, "value + thread"));

    let verdicts = verdicts(&kernels);
    assert_eq!(verdicts.len(), kernels.len());
    let (broken, ours) = verdicts.split_last().unwrap();
    let refusals = ours.iter().filter(|said| !said.starts_with("accepted"));
    let refusals: std::collections::BTreeSet<_> = refusals.collect();
    assert!(refusals.is_empty(), "{refusals:#?}");
    assert!(broken.contains("uniform control flow"), "{broken}");
    println!("Chromium accepts all {} kernels", ours.len());
}
