"""From kinetics to numbers: tables, meshes and operators."""
