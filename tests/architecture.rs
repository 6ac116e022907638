//! Checks that the files and the modules of `src/` depend on each other one way only.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;
use syn::visit::{self, Visit};
use syn::{Attribute, ItemMod, ItemUse, UseTree, Visibility};

/// A path such as `["dp", "pair", "Path"]`.
type Segments = Vec<String>;

/// What one source file says about others, outside its tests.
#[derive(Default)]
struct File {
    children: Vec<String>,
    /// The path behind each name that `use` brings in.
    imports: BTreeMap<String, Segments>,
    /// The paths that its own code relies on. To re-export an item is not to rely on it.
    mentions: Vec<Segments>,
}

fn is_for_tests(attributes: &[Attribute]) -> bool {
    attributes
        .iter()
        .any(|attribute| attribute.meta.require_list().is_ok_and(|list| list.tokens.to_string() == "test"))
}

fn flatten(tree: &UseTree, prefix: &[String]) -> Vec<Segments> {
    let extended = |name: &syn::Ident| [prefix, &[name.to_string()]].concat();
    match tree {
        UseTree::Path(path) => flatten(&path.tree, &extended(&path.ident)),
        UseTree::Group(group) => group.items.iter().flat_map(|tree| flatten(tree, prefix)).collect(),
        UseTree::Name(name) if name.ident != "self" => vec![extended(&name.ident)],
        UseTree::Rename(rename) => vec![extended(&rename.ident)],
        _ => vec![prefix.to_vec()],
    }
}

impl Visit<'_> for File {
    fn visit_item_mod(&mut self, item: &ItemMod) {
        if !is_for_tests(&item.attrs) {
            self.children.push(item.ident.to_string());
        }
    }

    fn visit_item_use(&mut self, item: &ItemUse) {
        for path in flatten(&item.tree, &[]).into_iter().filter(|_| !is_for_tests(&item.attrs)) {
            self.imports.insert(path.last().unwrap().clone(), path.clone());
            if matches!(item.vis, Visibility::Inherited) {
                self.mentions.push(path);
            }
        }
    }

    fn visit_visibility(&mut self, _: &Visibility) {}

    fn visit_path(&mut self, path: &syn::Path) {
        let segments: Segments = path.segments.iter().map(|segment| segment.ident.to_string()).collect();
        // A lone name in lower case is a variable, even if a module has the same name.
        if segments.len() > 1 || segments[0].starts_with(char::is_uppercase) {
            self.mentions.push(segments);
        }
        visit::visit_path(self, path);
    }
}

/// The files of a crate, by their module paths.
struct Crate(BTreeMap<Segments, File>);

impl Crate {
    fn read(root: &str) -> Self {
        let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
        let (mut files, mut waiting) = (BTreeMap::new(), vec![Segments::new()]);
        while let Some(module) = waiting.pop() {
            let stem = source.join(if module.is_empty() { root.to_owned() } else { module.join("/") });
            let paths = [stem.with_extension("rs"), stem.join("mod.rs")];
            let Some(text) = paths.iter().find_map(|path| fs::read_to_string(path).ok()) else { continue };
            let mut file = File::default();
            file.visit_file(&syn::parse_file(&text).unwrap());
            waiting.extend(
                file.children.iter().map(|child| [&module[..], std::slice::from_ref(child)].concat()),
            );
            files.insert(module, file);
        }
        Self(files)
    }

    /// The module that defines what `path` means in `module`.
    fn definition(&self, module: &[String], path: &[String]) -> Segments {
        let Some((first, rest)) = path.split_first() else { return module.to_vec() };
        let child = [module, &path[..1]].concat();
        match (first.as_str(), self.0[module].imports.get(first)) {
            ("crate", _) => self.definition(&[], rest),
            ("self", _) => self.definition(module, rest),
            ("super", _) => self.definition(&module[..module.len() - 1], rest),
            (_, Some(import)) if import[0] != *first && (rest.is_empty() || !self.0.contains_key(&child)) => {
                self.definition(module, &[import, rest].concat())
            }
            _ if self.0.contains_key(&child) => self.definition(&child, rest),
            _ => module.to_vec(),
        }
    }

    /// Each module with each other one that it relies on.
    fn dependencies(&self) -> BTreeSet<(Segments, Segments)> {
        let all = self.0.iter().flat_map(|(module, file)| {
            file.mentions.iter().map(|path| (module.clone(), self.definition(module, path)))
        });
        all.filter(|(from, to)| from != to).collect()
    }
}

/// The sets that depend on each other in a circle, when each module is known by the first `depth` parts of its path.
fn circles(depth: usize) -> Vec<String> {
    let mut circles = Vec::new();
    for files in [Crate::read("lib"), Crate::read("main")] {
        let mut graph = DiGraph::<String, ()>::default();
        let mut nodes = BTreeMap::new();
        let dependencies = files.dependencies();
        assert!(dependencies.len() > files.0.len(), "the imports were not understood");
        for (from, to) in dependencies {
            let [from, to] = [from, to].map(|path| {
                let name = path[..depth.min(path.len())].join("::");
                *nodes.entry(name.clone()).or_insert_with(|| graph.add_node(name))
            });
            graph.add_edge(from, to, ());
        }
        for circle in kosaraju_scc(&graph).iter().filter(|component| component.len() > 1) {
            circles.push(circle.iter().map(|&node| graph[node].as_str()).collect::<Vec<_>>().join(", "));
        }
    }
    circles
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    assert_eq!(circles(usize::MAX), [""; 0]);
}

#[test]
fn modules_depend_one_way() {
    assert_eq!(circles(1), [""; 0]);
}
