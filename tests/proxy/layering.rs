//! Which modules of `src/` may use which.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};

use crate::project::sources;

/// A module's path from the crate's root, such as `["upstream", "pool"]`.
type ModulePath = Vec<String>;

#[test]
fn the_data_plane_knows_nothing_of_kubernetes() {
    let control_plane = ["kube", "k8s_openapi", "api", "source", "compile", "report", "controller", "cli"];
    let data_plane = ["wire", "expr", "tls", "filter", "routing", "upstream", "snapshot", "proxy", "telemetry"];
    for (module, paths) in imports().iter().filter(|(module, _)| data_plane.iter().any(|name| module[0] == *name)) {
        assert_eq!(paths.iter().find(|path| control_plane.contains(&&*path[0])), None, "in {}", module.join("::"));
    }
}

#[test]
fn no_folder_is_part_of_an_import_cycle() {
    let graph = sibling_graph();
    for module in graph.keys().filter(|module| module.len() == 1 || Path::new("src").join(module.join("/")).is_dir()) {
        let (mut routes, mut seen) = (vec![vec![module]], BTreeSet::new());
        while let Some(route) = routes.pop() {
            for next in graph.get(route[route.len() - 1]).into_iter().flatten() {
                let route = [&route[..], &[next]].concat();
                assert_ne!(next, module, "{}", Vec::from_iter(route.iter().map(|it| it.join("::"))).join(" uses "));
                routes.extend(seen.insert(next).then_some(route));
            }
        }
    }
}

#[test]
fn each_layer_uses_only_those_below_it() {
    let graph = sibling_graph();
    for (parent, layers) in [
        ("upstream", "forward pool endpoint connection health config"),
        ("proxy", "worker stream listener connection request state"),
        ("admin", "api auth error"),
    ] {
        let layers = Vec::from_iter(layers.split(' ').map(|layer| vec![parent.to_owned(), layer.to_owned()]));
        assert!(graph[&layers[0]].contains(&layers[1]), "the imports of {parent} were not found");
        for (at, layer) in layers.iter().enumerate() {
            let upward = graph.get(layer).into_iter().flatten().find(|used| layers[..at].contains(used));
            assert_eq!(upward, None, "is used by {layer:?}");
        }
    }
}

#[test]
fn a_front_end_uses_no_other_front_end() {
    for (module, used) in sibling_graph().iter().filter(|(module, _)| module.len() == 2 && module[0] == "compile") {
        assert!(module[1] == "tests" || used.iter().all(|other| other[1] == "shared"), "{module:?} uses {used:?}");
    }
}

/// For each module, the modules with the same parent that it or its children use.
fn sibling_graph() -> BTreeMap<ModulePath, BTreeSet<ModulePath>> {
    let (imports, mut graph) = (imports(), BTreeMap::<_, BTreeSet<_>>::new());
    for (module, path) in imports.iter().flat_map(|(module, paths)| paths.iter().map(move |path| (module, path))) {
        let depth = module.iter().zip(path).take_while(|(ours, theirs)| ours == theirs).count();
        if depth == module.len() || depth == path.len() {
            continue;
        }
        // `super::Pool` may be a name that the parent takes from a sibling.
        let in_parent = imports.get(&path[..depth]).into_iter().flatten();
        let mut candidates = [path].into_iter().chain(in_parent.filter(|other| other.last() == Some(&path[depth])));
        let sibling = candidates.find_map(|path| {
            path.get(..=depth).filter(|it| imports.contains_key(*it) && it[..depth] == module[..depth])
        });
        if let Some(sibling) = sibling.filter(|sibling| **sibling != module[..=depth]) {
            graph.entry(module[..=depth].to_vec()).or_default().insert(sibling.to_vec());
        }
    }
    graph
}

/// Every path that each module's code names, made absolute. Unit tests and comments are left out.
fn imports() -> BTreeMap<ModulePath, Vec<ModulePath>> {
    let files = sources(Path::new("src")).into_iter().filter(|file| file.extension().is_some_and(|it| it == "rs"));
    let token = regex::Regex::new(r"\w+|::|\S").unwrap();
    let read = |file: std::path::PathBuf| {
        let stem = file.with_extension("");
        let module: ModulePath =
            stem.iter().skip(1).map(|part| part.to_str().unwrap().to_owned()).filter(|part| part != "mod").collect();
        let text = fs::read_to_string(&file).unwrap();
        let lines =
            text.lines().take_while(|line| *line != "mod tests {").filter(|line| !line.trim().starts_with("//"));
        let tokens = Vec::from_iter(lines.flat_map(|line| token.find_iter(line)).map(|token| token.as_str()));
        let (mut rest, mut paths) = (&tokens[..], Vec::new());
        while let [first, tail @ ..] = rest {
            let is_child = || text.contains(&format!("mod {first};"));
            rest = match (*first, tail) {
                ("crate", ["::", tail @ ..]) => expand(Vec::new(), tail, &mut paths),
                (_, ["::", ..]) if *first == "super" || is_child() => expand(module.clone(), rest, &mut paths),
                ("kube" | "k8s_openapi", ["::", ..]) => expand(Vec::new(), rest, &mut paths),
                _ => tail,
            };
        }
        (module, paths)
    };
    files.map(read).collect()
}

/// Reads one path, or a tree such as `a::{b, c::d}`, from the start of `tokens`. Returns the tokens after it.
fn expand<'a>(mut prefix: ModulePath, tokens: &'a [&'a str], paths: &mut Vec<ModulePath>) -> &'a [&'a str] {
    let (first, mut rest) = tokens.split_first().unwrap();
    match *first {
        "{" => {
            while rest[0] != "}" {
                rest = expand(prefix.clone(), rest, paths);
                rest = rest.strip_prefix(&[","]).unwrap_or(rest);
            }
            return &rest[1..];
        }
        "super" => drop(prefix.pop()),
        "self" => {}
        name => prefix.push(name.into()),
    }
    match rest {
        ["::", rest @ ..] => expand(prefix, rest, paths),
        _ => {
            paths.push(prefix);
            rest
        }
    }
}
