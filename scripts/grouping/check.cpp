// Exits with 0 when the validator and the optimiser of a SPIRV-Tools library both work.
#include <string>
#include <vector>

#include "spirv-tools/libspirv.hpp"
#include "spirv-tools/optimizer.hpp"

// spirv-tools-sys defines these functions in its own C++ file, for Rust to call.
extern "C" void* optimizer_create(spv_target_env);
extern "C" void optimizer_destroy(void*);

static const std::string kHead = R"(
  OpCapability Shader
  OpMemoryModel Logical GLSL450
  OpEntryPoint GLCompute %main "main"
  OpExecutionMode %main LocalSize 1 1 1
  %void = OpTypeVoid
  %type = OpTypeFunction %void
  %uint = OpTypeInt 32 0
  %one = OpConstant %uint 1
  %main = OpFunction %void None %type
  %start = OpLabel
)";
static const std::string kTail = " %one %one\n OpReturn\n OpFunctionEnd";

int main() {
  spvtools::SpirvTools tools(SPV_ENV_VULKAN_1_1);
  std::vector<uint32_t> valid, invalid, optimised;
  if (!tools.Assemble(kHead + "%unused = OpIAdd %uint" + kTail, &valid)) return 1;
  if (!tools.Assemble(kHead + "%unused = OpFAdd %uint" + kTail, &invalid)) return 2;
  if (!tools.Validate(valid) || tools.Validate(invalid)) return 3;

  auto* optimizer = static_cast<spvtools::Optimizer*>(optimizer_create(SPV_ENV_VULKAN_1_1));
  if (!optimizer->RegisterPerformancePasses().Run(valid.data(), valid.size(), &optimised)) return 4;
  optimizer_destroy(optimizer);
  return optimised.size() < valid.size() && tools.Validate(optimised) ? 0 : 5;
}
