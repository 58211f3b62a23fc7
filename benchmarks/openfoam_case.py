"""OpenFOAM's simpleFoam with the Spalart-Allmaras model, on one of our meshes of quadrilaterals."""

import os
import re
import subprocess

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

# Debian's programs find their settings through this.
ENVIRONMENT = {"WM_PROJECT_DIR": "/usr/share/openfoam", **os.environ}


def write(path, kind, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"FoamFile {{ version 2.0; format ascii; class {kind}; object {path.name}; }}\n{text}\n")


def listed(rows):
    return f"{len(rows)}\n(\n" + "\n".join(map(str, rows)) + "\n)"


def write_mesh(folder, mesh):
    """One layer of hexahedra, numbered for a narrow band as renumberMesh would."""
    assert not len(mesh.triangles)
    cells, size = mesh.quadrilaterals, len(mesh.points)
    touching = csr_array((np.ones(cells.size), (np.arange(cells.size) // 4, cells.ravel())))
    cells = cells[reverse_cuthill_mckee(csr_array(touching @ touching.T > 1))].tolist()
    left = {(cell[k - 1], cell[k]): number for number, cell in enumerate(cells) for k in range(4)}
    inner = sorted((own, left[b, a], a, b) for (a, b), own in left.items() if left.get((b, a), -1) > own)
    edges = [(a, b) for *_, a, b in inner] + list(map(tuple, np.vstack([mesh.wall, mesh.farfield]).tolist()))
    faces = [(a, b, b + size, a + size) for a, b in edges]
    faces += [cell[::-1] for cell in cells] + [[node + size for node in cell] for cell in cells]
    owners = [left[edge] for edge in edges] + 2 * list(range(len(cells)))
    patches, start = [], len(inner)
    for name, kind, count in (
        ("wall", "wall", len(mesh.wall)),
        ("farfield", "patch", len(mesh.farfield)),
        ("sides", "empty", 2 * len(cells)),
    ):
        patches.append(f"{name} {{ type {kind}; nFaces {count}; startFace {start}; }}")
        start += count
    folder = folder / "constant" / "polyMesh"
    write(
        folder / "points", "vectorField", listed([f"({x} {y} {z})" for z in (0, 1) for x, y in mesh.points])
    )
    write(folder / "faces", "faceList", listed([f"4({' '.join(map(str, face))})" for face in faces]))
    write(folder / "owner", "labelList", listed(owners))
    write(folder / "neighbour", "labelList", listed([each[1] for each in inner]))
    write(folder / "boundary", "polyBoundaryMesh", listed(patches))


def write_case(folder, mesh, reynolds, alpha, relaxation, iterations):
    write_mesh(folder, mesh)
    cosine, sine, viscosity = np.cos(np.radians(alpha)), np.sin(np.radians(alpha)), 1 / reynolds
    stream = f"({cosine} {sine} 0)"
    for name, units, value, wall, far in (
        ("U", "1 -1", stream, "noSlip", "freestreamVelocity"),
        ("p", "2 -2", 0, "zeroGradient", "freestreamPressure"),
        ("nuTilda", "2 -1", 3 * viscosity, "fixedValue; value uniform 0", "freestream"),
        ("nut", "2 -1", 0.21 * viscosity, "fixedValue; value uniform 0", "calculated"),
    ):
        write(
            folder / "0" / name,
            "volVectorField" if name == "U" else "volScalarField",
            f"""dimensions [0 {units} 0 0 0 0]; internalField uniform {value};
            boundaryField {{ wall {{ type {wall}; }} sides {{ type empty; }}
                farfield {{ type {far}; freestreamValue uniform {value}; value uniform {value}; }} }}""",
        )
    dictionaries = {
        "constant/transportProperties": f"transportModel Newtonian; nu {viscosity};",
        "constant/turbulenceProperties": "simulationType RAS; RAS { RASModel SpalartAllmaras; turbulence on; }",
        "system/controlDict": f"""application simpleFoam; startFrom startTime; startTime 0; stopAt endTime;
            endTime {iterations}; deltaT 1; writeControl timeStep; writeInterval {iterations}; writeFormat binary;
            runTimeModifiable false;
            functions {{ forces {{ type forceCoeffs; libs ("libforces.so"); patches (wall); rho rhoInf; rhoInf 1;
                liftDir ({-sine} {cosine} 0); dragDir {stream}; CofR (0.25 0 0); pitchAxis (0 0 1); magUInf 1;
                lRef 1; Aref 1; executeInterval 10; writeInterval 10; }} }}""",
        "system/fvSchemes": """ddtSchemes { default steadyState; } gradSchemes { default Gauss linear; }
            divSchemes { default none; div(phi,U) bounded Gauss LUST grad(U);
                div(phi,nuTilda) bounded Gauss upwind; div((nuEff*dev2(T(grad(U))))) Gauss linear; }
            laplacianSchemes { default Gauss linear corrected; } interpolationSchemes { default linear; }
            snGradSchemes { default corrected; } wallDist { method meshWave; }""",
        "system/fvSolution": f"""solvers {{
                p {{ solver GAMG; smoother DICGaussSeidel; tolerance 1e-12; relTol 0.1; }}
                "(U|nuTilda)" {{ solver PBiCGStab; preconditioner DILU; tolerance 1e-14; relTol 0.1; }} }}
            SIMPLE {{ consistent yes; nNonOrthogonalCorrectors 0; }}
            relaxationFactors {{ fields {{ p 1; }}
                equations {{ U {relaxation}; nuTilda {relaxation}; }} }}""",
    }
    for name, text in dictionaries.items():
        write(folder / name, "dictionary", text)


def run(folder):
    """Rows of iteration, CPU seconds, cd and cl. They end early if the run diverges."""
    log = subprocess.run(["simpleFoam"], cwd=folder, env=ENVIRONMENT, capture_output=True, text=True).stdout
    steps = (
        re.match(r"(\d+).*ExecutionTime = (\S+).*?Cd +: (\S+).*?Cl +: (\S+)", step, re.DOTALL)
        for step in log.split("\nTime = ")[1:]
    )
    return np.array([step.groups() for step in steps if step], float).reshape(-1, 4)
