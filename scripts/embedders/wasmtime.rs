//! Prints gcd(1071, 462), computed in Wasmtime by code that Tessera allocated.

use wasmtime::{Engine, Instance, Module, Store};

fn main() {
    let wasm = wat::parse_str(include_str!("gcd.wat")).unwrap();
    let engine = Engine::default();
    let module = regalloc2::tessera::prove(|| Module::new(&engine, &wasm)).unwrap().unwrap();
    let mut store = Store::new(&engine, ());
    let instance = Instance::new(&mut store, &module, &[]).unwrap();
    let gcd = instance.get_typed_func::<(i32, i32), i32>(&mut store, "gcd").unwrap();
    println!("{}", gcd.call(&mut store, (1071, 462)).unwrap());
}
