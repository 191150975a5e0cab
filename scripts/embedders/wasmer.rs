//! Prints gcd(1071, 462), computed in Wasmer by code that Tessera allocated.

use wasmer::{Imports, Instance, Module, Store};

fn main() {
    let wasm = wat::parse_str(include_str!("gcd.wat")).unwrap();
    let mut store = Store::new(wasmer::sys::Cranelift::default());
    let module = regalloc2::tessera::prove(|| Module::new(&store, &wasm)).unwrap().unwrap();
    let instance = Instance::new(&mut store, &module, &Imports::new()).unwrap();
    let gcd = instance.exports.get_typed_function::<(i32, i32), i32>(&store, "gcd").unwrap();
    println!("{}", gcd.call(&mut store, 1071, 462).unwrap());
}
