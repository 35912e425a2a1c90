fn main() {
    napi_build::setup();
    // In a test build, napi-derive lists the addon's declarations here for `bindings/typescript.rs`.
    let out_dir = std::env::var("OUT_DIR").expect("Cargo sets OUT_DIR");
    println!("cargo::rustc-env=NAPI_TYPE_DEF_TMP_FOLDER={out_dir}");
}
